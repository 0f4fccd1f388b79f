//! A few discrete laws whose values share no fair step, as the table of all their combinations.

use std::sync::Arc;

use riskshare_distributions::{Cumulant, Factors, Loss, Result, Scenarios, Values, limits};

use crate::engines::table::Table;
use crate::{Engine, Profile};

const MOST_CELLS: f64 = 2e7;

/// A law's values and their probabilities, if they are few.
fn atoms(loss: &Loss) -> Option<Vec<(f64, f64)>> {
    let law = loss.law()?;
    let values: Vec<f64> = match (law.values(), law.support()) {
        (Values::Listed(values), _) => values.to_vec(),
        (Values::Whole, [low, high]) if high - low < 1e4 => {
            (0..=(high - low) as u32).map(|k| low + f64::from(k)).collect()
        }
        _ => return None,
    };
    Some(values.into_iter().map(|value| (value, law.ln_density(value).exp())).collect())
}

/// The exact profile, if there are fewer combinations than points of a lattice with this `step`.
pub(super) fn table(pool: &Factors, step: Option<f64>) -> Option<Result<Arc<dyn Profile>>> {
    let laws: Vec<_> = pool.losses().iter().map(atoms).collect::<Option<_>>()?;
    let rows: f64 = laws.iter().map(|law| law.len() as f64).product();
    let least: f64 =
        laws.iter().map(|law| law.iter().fold(1f64, |least, atom| least.min(atom.1))).product();
    let points = step.map_or(f64::INFINITY, |step| (pool.support()[1] - pool.support()[0]) / step);
    let fits = rows * pool.members().max(laws.len()) as f64 <= MOST_CELLS && least > 1e-290;
    (fits && points > rows.max(1e4)).then(|| {
        let mut losses = limits::zeros(rows as usize * pool.members())?;
        let scenario = |(mut index, row): (usize, &mut [f64])| {
            let pick = |law: &Vec<(f64, f64)>| {
                let atom = law[index % law.len()];
                index /= law.len();
                atom
            };
            let (values, probabilities): (Vec<f64>, Vec<f64>) = laws.iter().map(pick).unzip();
            row.copy_from_slice(&pool.load(values));
            probabilities.into_iter().product()
        };
        let weights: Vec<f64> =
            losses.chunks_exact_mut(pool.members()).enumerate().map(scenario).collect();
        let table = Scenarios::from_rows(pool.members(), losses)?.with_weights(&weights)?;
        Ok(Arc::new(Table::new(&table, Engine::Lattice)?) as Arc<dyn Profile>)
    })
}
