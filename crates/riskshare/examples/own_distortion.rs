//! A family of distortions of your own, checked against Proposition 4.2 and made into a rule.

use riskshare::allocation::{Allocation, Euler};
use riskshare::laws::Gamma;
use riskshare::measures::Distortion;
use riskshare::{Model, Probability, Rule};

/// Multiplies the odds of every survival probability by the odds of the level.
struct ProportionalOdds;

impl Distortion for ProportionalOdds {
    fn distort(&self, level: Probability, survival: Probability) -> Probability {
        if survival.logit().is_infinite() {
            return survival;
        }
        Probability::from_logit(survival.logit() + level.logit())
    }
}

fn main() -> riskshare::Result<()> {
    let members = vec![Gamma::new(5.0, 1.0)?.into(), Gamma::new(0.3, 8.0)?.into()];
    let family = Euler::new(&Model::independent(members)?, ProportionalOdds)?;
    let conditions = family.conditions();
    println!("reaches {:?}, and breaks {:?}", conditions.reach, conditions.violations);
    println!("the capitals at the level 0.9 are {:?}", family.at_level(0.9)?);
    println!("{:?}", Rule::new(family)?.share(20.0)?);
    Ok(())
}
