//! Layers, by their properties on seeded towers.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use riskshare::laws::{Binomial, Discrete};
use riskshare::{
    Claim, Copula, Decimal, Distribution, Engine, Generator, Known, Layer, Loss, Model, Outside,
    Per, Pool, RuleSpec, Scheme, expected_losses, induce, stand_alone,
};
use riskshare_files::{Input, Options, read_pool};

use crate::support::{
    answered, assert_close, assert_within, elliptical, independent, members, paper_pool, regimes,
    scheme,
};

const KINDS: [Per; 4] = [Per::Claim, Per::Event, Per::Member, Per::Year];
const OPEN: f64 = f64::INFINITY;

/// Up to two layers of each of the `kinds`, in whole amounts of about this `size`.
fn tower(rng: &mut ChaCha8Rng, kinds: &[Per], size: u32, with_aggregates: bool) -> Vec<Layer> {
    let mut layers = Vec::new();
    for &per in kinds {
        let mut top = 0.0;
        for _ in 0..rng.random_range(0..3) {
            let mut amount = |least: u32| f64::from(rng.random_range(least..size));
            let mut layer =
                Layer::new(format!("l{}", layers.len()), per, top + amount(0), amount(1));
            let (deductible, most) = (amount(0), amount(1));
            top = layer.attachment + layer.limit;
            layer.share = [1.0, 1.0, 0.5][rng.random_range(0..3)];
            layer = match rng.random_range(0..3) {
                0 => layer,
                1 => layer.kept(),
                _ => layer.reinsured(3.0),
            };
            match rng.random_range(0..3) {
                _ if !with_aggregates || layer.premium == 0.0 => {}
                0 => (layer.aggregate_deductible, layer.aggregate_limit) = (deductible, Some(most)),
                1 => layer.reinstatements = Some(vec![1.0, 0.5]),
                _ => {}
            }
            layers.push(layer);
        }
    }
    layers
}

fn names(scheme: &Scheme) -> Vec<String> {
    scheme.layers().iter().map(|layer| layer.name.clone()).chain(["rest".into()]).collect()
}

fn layered(pool: impl Into<Pool>, layers: &[Layer]) -> Scheme {
    let spec = "euler:wang".parse::<RuleSpec>().unwrap().with_outside(Outside::Proportional);
    Scheme::new(pool, spec).with_layers(layers.to_vec()).unwrap()
}

fn random_claims(rng: &mut ChaCha8Rng) -> Vec<(usize, u32, usize, f64)> {
    let mut claim = || {
        (
            rng.random_range(0..30),
            rng.random_range(0..3),
            rng.random_range(0..3),
            f64::from(rng.random_range(1..2000)) / 100.0,
        )
    };
    (0..150).map(|_| claim()).collect()
}

fn cells(scheme: &Scheme, layer: &str) -> Vec<f64> {
    scheme.pool(layer).unwrap().model().scenarios().unwrap().losses().to_vec()
}

#[test]
fn the_layers_add_up_to_the_gross_loss_in_every_scenario() {
    for seed in 0..60 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let model = Model::from_claims(30, 3, random_claims(&mut rng), None).unwrap();
        // Free reinstatements add nothing to `rest`.
        let free = |mut layer: Layer| {
            layer.premium = 0.0;
            layer
        };
        let scheme = layered(
            &model,
            &tower(&mut rng, &KINDS, 9, true).into_iter().map(free).collect::<Vec<_>>(),
        );
        let mut sums = vec![0.0; 90];
        for name in names(&scheme) {
            sums.iter_mut().zip(cells(&scheme, &name)).for_each(|(sum, cell)| *sum += cell);
        }
        assert_close(&sums, model.scenarios().unwrap().losses(), 1e-15);
    }
}

#[test]
fn cutting_a_reinsured_layer_in_two_changes_nothing() {
    let model =
        Model::from_claims(30, 3, random_claims(&mut ChaCha8Rng::seed_from_u64(1)), None).unwrap();
    for per in KINDS {
        let layer =
            |name: &str, attachment, limit| Layer::new(name, per, attachment, limit).reinsured(0.0);
        let (whole, cut) = (
            layered(&model, &[layer("a", 5.0, 12.0)]),
            layered(&model, &[layer("a", 5.0, 4.5), layer("b", 9.5, 7.5)]),
        );
        assert_close(&cells(&cut, "rest"), &cells(&whole, "rest"), 1e-15);
        let both: Vec<f64> =
            cells(&cut, "a").iter().zip(cells(&cut, "b")).map(|(a, b)| a + b).collect();
        assert_close(&both, &cells(&whole, "a"), 1e-15);
    }
}

#[test]
fn reinstatements_are_paid_for_as_the_layer_is_used() {
    // The layer's losses are 10, 10 and 5. After 4 it pays 20, and reinstates 10 at half the premium.
    let mut layer = Layer::new("xl", Per::Claim, 10.0, 10.0).reinsured(6.0);
    (layer.aggregate_deductible, layer.reinstatements, layer.share) = (4.0, Some(vec![0.5]), 0.8);
    let scheme = layered(
        &Model::from_claims(1, 2, [(0, 0, 0, 30.0), (0, 1, 0, 20.0), (0, 2, 1, 15.0)], None)
            .unwrap(),
        &[layer],
    );
    assert_close(&cells(&scheme, "xl"), &[12.8, 3.2], 1e-15);
    assert_close(&cells(&scheme, "rest"), &[50.0 - 12.8 + 2.4, 15.0 - 3.2 + 0.6], 1e-15);
}

/// Three members with up to two claims each, and the weighted table of all their years.
fn twins(rng: &mut ChaCha8Rng) -> [Model; 2] {
    let sizes: [[f64; 2]; 3] =
        std::array::from_fn(|_| [rng.random_range(1..6), rng.random_range(6..15)].map(f64::from));
    let member = |own: [f64; 2]| {
        Loss::compound(Binomial::new(2, 0.5).unwrap(), Discrete::new(&own, &[0.75, 0.25]).unwrap())
            .unwrap()
    };
    let (mut claims, mut weights) = (Vec::new(), Vec::new());
    for year in 0..3usize.pow(6) {
        let picks = (0..6).map(|k| (k, year / 3usize.pow(k) % 3));
        weights.push(picks.clone().map(|pick| [0.5, 0.375, 0.125][pick.1]).product());
        claims.extend(
            picks
                .filter(|pick| pick.1 > 0)
                .map(|(k, pick)| (year, k, k as usize / 2, sizes[k as usize / 2][pick - 1])),
        );
    }
    [
        independent(sizes.map(member)),
        Model::from_claims(weights.len(), 3, claims, Some(&weights)).unwrap(),
    ]
}

const RULES: [&str; 6] =
    ["euler:wang", "weighted:cte", "euler:var", "weighted:esscher", "covariance", "euler:tvar"];

/// Holds a layer's figures to those of the same layer on a pool that is `known` otherwise.
fn assert_alike(found: &Pool, known: &Pool, rules: &[&str], what: &str) {
    let close = |found: riskshare::Figure, known: riskshare::Figure, size: f64, figure: &str| {
        let doubt = |own: riskshare::Figure| {
            own.error_estimate.unwrap_or(0.0) + 5.0 * own.standard_error.unwrap_or(0.0)
        };
        assert!(
            (found.value - known.value).abs() <= doubt(found) + doubt(known) + 1e-9 * size,
            "{what}, {figure}: {found:?} is not {known:?}"
        );
        assert!(
            found.error_estimate.unwrap_or(0.0) <= 2e-5 * size,
            "{what}, {figure}: {found:?} is rough"
        );
    };
    let [law, other] = [found, known].map(|pool| Distribution::of_total(pool).unwrap());
    let (mean, size) = (other.mean(), other.tvar(0.95).unwrap().value.abs() + 1e-3);
    close(law.sd().unwrap(), other.sd().unwrap(), size, "sd");
    close(law.tvar(0.87).unwrap(), other.tvar(0.87).unwrap(), size, "tvar");
    for (found, known) in
        expected_losses(found).unwrap().into_iter().zip(expected_losses(known).unwrap())
    {
        close(found, known, size, "mean");
    }
    let is_sampled = law.engine().is_sampled() || other.engine().is_sampled();
    for name in rules
        .iter()
        .filter(|name| other.sd().unwrap().value > 0.0 && !(is_sampled && **name == "euler:var"))
    {
        let (spec, total): (RuleSpec, _) = (name.parse().unwrap(), 0.7 * mean + 0.3 * size);
        let Some(known) = answered(&spec, induce(known, &spec).and_then(|rule| rule.share(total)))
        else {
            continue;
        };
        let found = induce(found, &spec)
            .and_then(|rule| rule.share(total))
            .unwrap_or_else(|error| panic!("{what}, {name}: {error}"));
        found
            .figures()
            .zip(known.figures())
            .for_each(|(found, known)| close(found, known, size, name));
    }
}

#[test]
fn a_model_agrees_with_the_table_of_its_outcomes() {
    (0..24).into_par_iter().for_each(|seed| {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (models, layers) = (twins(&mut rng), tower(&mut rng, &KINDS, 6, seed % 2 == 1));
        let [model, table] =
            models.map(|model| layered(Pool::new(&model).with_draws(6_000), &layers));
        for name in names(&model) {
            let [found, known] = [&model, &table].map(|own| own.pool(&name).unwrap());
            assert!(
                seed % 2 == 1 || !Distribution::of_total(&found).unwrap().engine().is_sampled()
            );
            assert_alike(&found, &known, &RULES, &format!("{name} of {layers:?}"));
        }
    });
}

/// A pool for each engine that a layer on the year can map.
fn continuous_pools() -> Vec<Model> {
    let claims = |mean: u32, law: &str| {
        format!(
            "'compound', frequency = {{ law = 'poisson', mean = {mean} }}, severity = {{ law = {law} }}"
        )
    };
    vec![
        elliptical(Generator::StudentT(6.0)),
        regimes(),
        paper_pool(Copula::clayton(2.0).unwrap()),
        paper_pool(Copula::comonotonic()),
        members(&[
            "'gamma', shape = 2, scale = 3",
            "'gamma', shape = 5, scale = 1",
            "'gamma', shape = 1, scale = 6",
        ]),
        members(&[
            &claims(2, "'lognormal', meanlog = 1, sdlog = 1, limit = 9"),
            &claims(3, "'pareto', shape = 5, scale = 9"),
        ]),
        members(&[
            &claims(2, "'discrete', values = [1, 7], probabilities = [0.8, 0.2]"),
            &claims(4, "'fixed', amount = 3"),
        ]),
    ]
}

#[test]
fn a_layer_on_the_year_is_computed_by_every_engine_and_agrees_with_simulation() {
    continuous_pools().par_iter().enumerate().for_each(|(k, model)| {
        let law = Distribution::of_total(model).unwrap();
        let [low, middle, high] = [0.3, 0.7, 0.95].map(|level| law.quantile(level).unwrap().value);
        let mut half = Layer::new("half", Per::Year, high, OPEN).reinsured(1.0);
        half.share = 0.5;
        let layers = [Layer::new("working", Per::Year, low, middle - low), half];
        let drawn = Pool::new(model).with_engine(Engine::Simulation).with_draws(20_000);
        let [exact, drawn] = [Pool::new(model), drawn].map(|pool| layered(pool, &layers));
        let mut means = vec![0.0; model.members()];
        for name in names(&exact) {
            let pool = exact.pool(&name).unwrap();
            assert_eq!(Distribution::of_total(&pool).unwrap().expected().known, Known::Computed);
            assert_alike(
                &pool,
                &drawn.pool(&name).unwrap(),
                &RULES[..2],
                &format!("{name} of pool {k}"),
            );
            means.iter_mut().zip(pool.means().unwrap()).for_each(|(sum, own)| *sum += own);
        }
        assert_close(&means, &model.means(), 1e-7);
    });
}

#[test]
fn an_exponential_total_has_closed_layers() {
    let model = members(&["'gamma', shape = 0.3, scale = 10", "'gamma', shape = 0.7, scale = 10"]);
    let scheme = layered(&model, &[Layer::new("xs", Per::Year, 20.0, 10.0).reinsured(1.0)]);
    let (layers, [reached, used]) =
        (scheme.describe_layers().unwrap(), [-2f64, -3.0].map(f64::exp));
    for (key, expected) in [
        ("expected_loss", 10.0 * (reached - used)),
        ("reached", reached),
        ("used_up", used),
        ("expected_profit", 1.0 - 10.0 * (reached - used)),
    ] {
        assert_within(layers.get(0, key).unwrap(), expected, 1e-12);
    }
    let parts = scheme.contributions(0.5).unwrap();
    assert_close(&parts.layers.values("xs"), &[0.3, 0.7], 1e-9);
    assert_close(&[parts.sharing.total()], &[1.0 + 10.0 * (1.0 - reached + used)], 1e-9);
}

#[test]
fn a_claim_uses_a_layer_up_as_often_as_it_reaches_the_top() {
    let model = members(&[
        "'compound', frequency = { law = 'poisson', mean = 2 }, severity = { law = 'exponential', mean = 10 }",
    ]);
    let layers =
        layered(&model, &[Layer::new("xs", Per::Claim, 5.0, 15.0)]).describe_layers().unwrap();
    assert_within(layers.get(0, "reached").unwrap(), 1.0 - (-2.0 * (-0.5f64).exp()).exp(), 1e-12);
    assert_within(layers.get(0, "used_up").unwrap(), 1.0 - (-2.0 * (-2f64).exp()).exp(), 1e-12);
}

#[test]
fn a_retention_is_a_layer_on_the_year() {
    for model in continuous_pools().into_iter().step_by(2) {
        let amount = Distribution::of_total(&model).unwrap().quantile(0.8).unwrap().value;
        let cover = layered(&model, &[Layer::new("cover", Per::Year, amount, OPEN).reinsured(0.0)]);
        let kept =
            induce(&model.with_retention(amount).unwrap(), &cover.spec("rest").unwrap()).unwrap();
        assert_eq!(
            cover.rule("rest").unwrap().allocate(0.7).unwrap().shares(),
            kept.allocate(0.7).unwrap().shares()
        );
    }
}

#[test]
fn alone_a_member_has_the_layer_to_itself() {
    let model = Model::from_claims(1, 2, [(0, 0, 0, 12.0), (0, 0, 1, 8.0)], None).unwrap();
    let pool = layered(&model, &[Layer::new("cat", Per::Event, 10.0, OPEN)]).pool("cat").unwrap();
    assert_eq!(pool.means().unwrap(), [6.0, 4.0]);
    let alone = stand_alone(&pool, &RuleSpec::default(), 0.5).unwrap();
    assert_eq!([alone[0].value, alone[1].value], [2.0, 0.0]);
}

#[test]
fn members_and_reinsurers_pay_the_claims_and_the_premiums_to_the_unit() {
    for seed in 0..60 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let listing = random_claims(&mut rng);
        let scheme = layered(
            &Model::from_claims(30, 3, listing.clone(), None).unwrap(),
            &tower(&mut rng, &KINDS, 9, true),
        );
        let year = rng.random_range(0..30);
        let claim = |&(_, event, member, loss): &(usize, u32, usize, f64)| {
            let mut claim = Claim::new(member, loss.to_string().parse().unwrap());
            claim.event = Some(event);
            claim
        };
        let claims: Vec<Claim> = listing.iter().filter(|own| own.0 == year).map(claim).collect();
        let bill = scheme.settle(&claims, Decimal::new(1, 2), None).unwrap();
        let paid: Decimal = bill.accounts.iter().map(|account| account.share).sum();
        assert_eq!(
            paid + bill.ceded.unwrap_or_default(),
            claims.iter().map(|own| own.loss).sum::<Decimal>() + bill.premiums.unwrap_or_default()
        );
        // Each layer's column is what the table has for that year, or the premium.
        for (k, name) in bill.layers.iter().enumerate() {
            let column: f64 = bill
                .accounts
                .iter()
                .map(|own| own.layers[k])
                .sum::<Decimal>()
                .to_string()
                .parse()
                .unwrap();
            let premium =
                scheme.layers().get(k).map(|layer| layer.premium).filter(|&premium| premium > 0.0);
            let expected =
                premium.unwrap_or_else(|| cells(&scheme, name)[3 * year..][..3].iter().sum());
            assert!(
                (column - expected).abs()
                    <= 0.0051 * if name == "rest" { bill.layers.len() as f64 } else { 1.0 },
                "{name}: {column} for {expected}"
            );
        }
    }
}

const COMPOUND: &str = "[model]\ntype = 'independent'\nmembers = [{ name = 'a', law = 'compound', frequency = { law = 'poisson', mean = 1 }, severity = { law = 'fixed', amount = 9 } }]\n";

#[test]
fn a_bad_layer_is_refused_with_its_name_and_line() {
    let first = "[[layers]]\nname = 'own'\nper = 'claim'\nlimit = 5\n[[layers]]\nname = 'xs'\n";
    assert_eq!(
        scheme(&format!("{COMPOUND}{first}per = 'claim'\nattachment = 5"))
            .pool("xs")
            .unwrap()
            .means()
            .unwrap(),
        [4.0]
    );
    for (keys, words) in [
        ("per = 'claim'\nattachment = 4", "overlaps `own`"),
        ("per = 'year'\nattachment = -1", "must be finite and not negative"),
        ("attachment = 1", "per"),
        ("per = 'year'\npremium = 2", "reinsurer"),
        ("per = 'year'\npaid_by = 'reinsurer'\nreinstatements = [1]", "needs a `limit`"),
        ("per = 'year'\nlimit = 'wide'", "wide"),
    ] {
        let error = read_pool(
            Input::bytes("pool.toml", format!("{COMPOUND}{first}{keys}")),
            &Options::default(),
        )
        .unwrap_err();
        assert!(
            error.line() >= Some(8)
                && error.to_string().contains("`xs`")
                && error.to_string().contains(words),
            "{error}"
        );
    }
    let retained = format!("{COMPOUND}retention = 4\n{first}per = 'year'");
    assert!(
        read_pool(Input::bytes("pool.toml", retained), &Options::default())
            .unwrap_err()
            .to_string()
            .contains("retention")
    );
}

#[test]
fn tables_keep_their_claims_and_events_in_every_layout() {
    let layers = "[[layers]]\nname = 'own'\nper = 'claim'\nlimit = 2\n[[layers]]\nname = 'cat'\nper = 'event'\nattachment = 6";
    for (keys, table) in [
        ("scenario = ['year']", "year,1,2\n1,7,5\n1,4,0\n2,0,1\n"),
        (
            "layout = 'long'\nscenario = ['year']\nevent = ['e']\nmember = 'm'\nloss = 'x'",
            "year,e,m,x\n1,A,1,7\n1,B,1,4\n2,A,2,1\n1,A,2,5\n",
        ),
        (
            "",
            "Period,PeriodWeight,EventId,SummaryId,SampleId,Loss\n1,0.5,8,1,1,7\n1,0.5,9,1,1,4\n1,0.5,8,2,1,5\n2,0.5,8,2,1,1\n",
        ),
    ] {
        let header = if keys.starts_with("scenario") { "header = 1" } else { "" };
        let text =
            format!("[model]\ntype = 'scenarios'\nfile = 't.csv'\n{header}\n{keys}\n{layers}");
        let file = read_pool(
            Input::bytes("pool.toml", text).with_table(Input::bytes("t.csv", table)),
            &Options::default(),
        )
        .unwrap();
        let scheme = file.scheme(&file.model).unwrap();
        assert_close(&scheme.pool("own").unwrap().means().unwrap(), &[2.0, 1.5], 1e-15);
        assert_close(&scheme.pool("cat").unwrap().means().unwrap(), &[0.625, 0.375], 1e-15);
    }
}
