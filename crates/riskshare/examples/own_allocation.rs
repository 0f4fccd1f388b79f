//! Any family of capitals induces a sharing rule (Definition 2.1).

use riskshare::allocation::{Allocation, Levels};
use riskshare::{Result, Rule};

/// Each member holds its mean and θ standard deviations, but no more than its limit.
struct Capped {
    means: [f64; 3],
    deviations: [f64; 3],
    limits: [f64; 3],
}

impl Allocation for Capped {
    fn members(&self) -> usize {
        3
    }

    fn levels(&self) -> Levels {
        Levels::between(0.0, f64::INFINITY)
    }

    fn capitals(&self, level: f64, capitals: &mut [f64]) -> Result<()> {
        for (i, capital) in capitals.iter_mut().enumerate() {
            *capital = (self.means[i] + level * self.deviations[i]).min(self.limits[i]);
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let rule = Rule::new(Capped {
        means: [10.0, 20.0, 5.0],
        deviations: [2.0, 3.0, 4.0],
        limits: [30.0, 40.0, 9.0],
    })?;
    for total in [40.0, 60.0, 90.0] {
        match rule.share(total) {
            Ok(sharing) => {
                println!("{total}: {:?} at level {:?}", sharing.shares(), sharing.level()?)
            }
            Err(error) => println!("{error}"),
        }
    }
    Ok(())
}
