//! Layers on each kind of model, against sums that can be done by hand.

use riskshare::laws::{Discrete, Pareto, Poisson};
use riskshare::nalgebra::{self, dmatrix};
use riskshare::{
    Claim, Copula, Decimal, Distribution, Known, Layer, Loss, Model, Per, Pool, RuleSpec, Scheme,
    SparseLosses, expected_losses, stand_alone,
};

use crate::support::{assert_close, assert_within, independent, members};

const OPEN: f64 = f64::INFINITY;

fn layered(model: &Model, layers: &[Layer]) -> riskshare::Result<Scheme> {
    let pool = Pool::new(model).with_draws(20_000);
    Scheme::new(pool, "proportional".parse().unwrap()).with_layers(layers.to_vec())
}

fn claims(rate: f64, sizes: &[f64]) -> Loss {
    let size = Discrete::new(sizes, &vec![1.0 / sizes.len() as f64; sizes.len()]).unwrap();
    Loss::compound(Poisson::new(rate).unwrap(), size).unwrap()
}

/// The members' means in the only layer, and whether they are sampled.
#[track_caller]
fn assert_means(model: &Model, layer: Layer, expected: &[f64], is_sampled: bool) {
    let pool = layered(model, &[layer]).unwrap().pool("xs").unwrap();
    for (found, &expected) in expected_losses(&pool).unwrap().into_iter().zip(expected) {
        assert_eq!(found.known == Known::Sampled, is_sampled, "{found:?}");
        assert_within(found, expected, 1e-12);
    }
}

#[test]
fn an_event_is_cut_whole_or_claim_by_claim() {
    let xs = |per| Layer::new("xs", per, 4.0, 5.0);
    // The events cost (7.5, 2.5); (0, 2) or (0, 8); and (1, −3) or twice that, which is a gain.
    let events = vec![claims(0.2, &[2.5]), claims(0.5, &[1.0, 4.0]), claims(0.1, &[1.0, 2.0])];
    let model = Model::factors(events.clone(), dmatrix![3.0, 0.0, 1.0; 1.0, 2.0, -3.0]).unwrap();
    assert_means(&model, xs(Per::Event), &[0.2 * 3.75, 0.2 * 1.25 + 0.25 * 4.0], false);
    let rest = layered(&model, &[xs(Per::Event)]).unwrap().pool("rest").unwrap();
    assert_close(&rest.means().unwrap(), &[0.2 * 3.75 + 0.15, 0.25 + 0.25 * 6.0 - 0.45], 1e-12);
    // Claims that vary together no longer keep their proportions under a layer on each.
    assert_means(&model, xs(Per::Claim), &[0.2 * 3.5, 0.25 * 4.0], true);
    let model = Model::factors(events[..2].into(), dmatrix![3.0, 0.0; 1.0, 2.0]).unwrap();
    assert_means(&model, xs(Per::Claim), &[0.2 * 3.5, 0.25 * 4.0], false);
    assert_means(&model, Layer::new("xs", Per::Claim, 50.0, 1.0), &[0.0, 0.0], false);
}

#[test]
fn a_layer_on_a_members_year_keeps_what_ties_the_members() {
    // With a contagion of 1 the count is geometric: above 2 with the probability (2/3)³.
    let model =
        independent([claims(2.0, &[1.0]), claims(1.0, &[0.5])]).with_contagion(1.0).unwrap();
    let expected = [8.0 / 27.0, 0.5 / 32.0 + 0.5 / 64.0];
    assert_means(&model, Layer::new("xs", Per::Member, 2.0, 1.0), &expected, true);
    assert_means(&model, Layer::new("xs", Per::Claim, 0.75, 1.0), &[0.5, 0.0], false);
}

#[test]
fn a_sparse_table_has_its_layers() {
    let losses = SparseLosses::new(3, 2, [(0, 0, 9.0), (0, 1, 1.0), (2, 1, 6.0)]).unwrap();
    let model = Model::sparse(losses, None).unwrap();
    assert_means(&model, Layer::new("xs", Per::Member, 3.0, 4.5), &[1.5, 1.0], false);
}

#[test]
fn alone_a_member_keeps_its_claims_of_every_year() {
    let listing = [(0, 0, 0, 12.0), (1, 0, 0, 16.0), (1, 0, 1, 8.0)];
    let model = Model::from_claims(2, 2, listing, None).unwrap();
    let scheme = layered(&model, &[Layer::new("xs", Per::Event, 10.0, OPEN)]).unwrap();
    let alone = stand_alone(scheme.pool("xs").unwrap(), &RuleSpec::default(), 0.9).unwrap();
    assert_close(&[alone[0].value, alone[1].value], &[6.0, 0.0], 1e-15);
    for claim in [(2, 0, 0, 1.0), (0, 0, 2, 1.0)] {
        assert!(Model::from_claims(2, 2, [claim], None).is_err());
    }
}

#[test]
fn each_reinstatement_has_its_own_price_after_the_aggregate_deductible() {
    let model = Model::from_claims(1, 1, [(0, 0, 0, 5.0)], None).unwrap();
    let settled = |reinstatements: Option<Vec<f64>>, losses: [u32; 3]| {
        let mut layer = Layer::new("xs", Per::Claim, 0.0, 10.0).reinsured(20.0);
        (layer.aggregate_deductible, layer.reinstatements) = (3.0, reinstatements);
        let claims = losses.map(|loss| Claim::new(0, loss.into()));
        let bill = layered(&model, &[layer]).unwrap().settle(&claims, Decimal::ONE, None).unwrap();
        [bill.ceded.unwrap(), bill.premiums.unwrap()]
    };
    // It pays 24: all of the first limit at the full price, all of the second at half, and 4 at a quarter.
    let prices = Some(vec![1.0, 0.5, 0.25]);
    assert_eq!(settled(prices, [10, 10, 7]), [24, 20 + 20 + 10 + 2].map(Decimal::from));
    assert_eq!(settled(None, [10, 10, 7]), [24, 20].map(Decimal::from));
}

#[test]
fn half_of_a_layer_stretches_the_law_of_the_rest() {
    let model = members(&["'exponential', mean = 10"]);
    let mut half = Layer::new("xs", Per::Year, 5.0, OPEN).reinsured(1.0);
    half.share = 0.5;
    let rest = layered(&model, &[half]).unwrap().pool("rest").unwrap();
    assert_eq!(rest.model().retention(), None);
    assert_within(
        Distribution::of_total(rest).unwrap().cdf(8.0).unwrap(),
        1.0 - (-1.1f64).exp(),
        1e-12,
    );
}

#[test]
fn a_layer_is_used_up_by_what_the_kinds_before_it_leave() {
    let model = members(&[
        "'compound', frequency = { law = 'poisson', mean = 2 }, severity = { law = 'exponential', mean = 10 }",
    ]);
    let layers =
        [Layer::new("own", Per::Claim, 0.0, 4.0).kept(), Layer::new("xs", Per::Event, 5.0, 15.0)];
    let found =
        layered(&model, &layers).unwrap().describe_layers().unwrap().get(1, "used_up").unwrap();
    assert_within(found, 1.0 - (-2.0 * (-2.4f64).exp()).exp(), 1e-12);
    assert!(found.error_estimate.unwrap() < 1e-6, "{found:?}");
}

#[test]
fn only_a_layer_without_a_limit_has_the_infinite_mean_of_its_losses() {
    let heavy = vec![Pareto::new(0.8, 1.0).unwrap().into(); 2];
    let model = Model::copula(Copula::clayton(1.0).unwrap(), heavy).unwrap();
    let layers =
        [Layer::new("low", Per::Member, 0.0, 3.0), Layer::new("high", Per::Member, 3.0, OPEN)];
    let found = layered(&model, &layers).unwrap().describe_layers().unwrap();
    assert_within(found.get(0, "expected_loss").unwrap(), 10.0 * (4f64.powf(0.2) - 1.0), 1e-12);
    assert_eq!(found.values("expected_loss")[1], OPEN);

    // A sample cannot show that a variance is infinite.
    let claims =
        Loss::compound(Poisson::new(1.0).unwrap(), Pareto::new(1.5, 1.0).unwrap()).unwrap();
    let scheme = layered(&independent([claims]).with_contagion(0.5).unwrap(), &layers).unwrap();
    let sd = |name| Distribution::of_total(scheme.pool(name).unwrap()).unwrap().sd().unwrap().value;
    assert!(sd("low") < 1.5 && sd("high") == OPEN);
}

#[test]
fn a_layer_that_cannot_be_is_refused_with_the_reason() {
    let (xs, compound) =
        (Layer::new("xs", Per::Claim, 1.0, 2.0), independent([claims(1.0, &[2.0])]));
    let with = |change: fn(&mut Layer)| {
        let mut layer = xs.clone().reinsured(1.0);
        change(&mut layer);
        (compound.clone(), layer)
    };
    let table = Model::from(riskshare::Scenarios::from_rows(1, vec![1.0]).unwrap());
    for ((model, layer), words) in [
        (with(|own| own.name = "Rest".into()), "needs another name"),
        (with(|own| own.name = " ".into()), "needs another name"),
        (with(|own| own.share = 0.0), "above 0 and at most 1"),
        (with(|own| own.share = 1.5), "above 0 and at most 1"),
        (
            with(|own| (own.reinstatements, own.aggregate_limit) = (Some(vec![1.0]), Some(4.0))),
            "keep one",
        ),
        (
            with(|own| {
                (*own, own.aggregate_deductible) = (Layer::new("xs", Per::Claim, 1.0, 2.0), 1.0)
            }),
            "aggregate terms",
        ),
        ((table, xs.clone()), "this table has only whole years"),
        ((members(&["'exponential', mean = 1"]), xs.clone()), "has only a whole year"),
    ] {
        let error = layered(&model, &[layer]).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
