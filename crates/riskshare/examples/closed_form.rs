//! The Lambert-W rule of Example 4.6: its shares, its level and its formula.

use riskshare::nalgebra::{self, dmatrix, dvector};
use riskshare::{Model, Notation, induce};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model = Model::normal(dvector![18.0, 12.0], dmatrix![4.0, 1.0; 1.0, 9.0])?;
    let rule = induce(&model.with_names(["motor", "home"])?, &"euler:exponential".parse()?)?;
    let sharing = rule.share(50.0)?;
    println!("{:?} at level {:?}\n", sharing.shares(), sharing.level()?);
    if let Some(formula) = rule.formula() {
        print!("{}", formula.in_symbols().print(Notation::Text)?);
    }
    Ok(())
}
