//! A model's mathematics, in the pool's own numbers.
//!
//! A model defines what it can of these symbols, and a rule uses those that it needs.
//!
//! | symbol | is |
//! | --- | --- |
//! | `mu_i`, `mu_S` | the means |
//! | `sigma_i`, `sigma_iS`, `sigma_S` | the scales of an elliptical pool, and the dispersions with the total |
//! | `psi_S` | ln E[exp(tS)] |
//! | `m_i`, `m_S`, `v_i`, `v_S` | the means, and the covariances with the total, under the tilt t |
//! | `q_i` | the quantile at Φ(z) |

use riskshare_formula::{Mathematics, rename};

use crate::{Anatomy, Convolution, Factors, Joint, Loss, closed_forms};

/// A law's parameters, and what follows from them.
pub struct Written {
    pub(crate) name: &'static str,
    /// Each with its symbol and its meaning.
    pub(crate) numbers: Vec<(&'static str, &'static str, f64)>,
    /// The same for those that run over the index `l`.
    pub(crate) lists: Vec<(&'static str, &'static str, Vec<f64>)>,
    /// The mean `mu`; perhaps the cumulant function `psi` at `t`, with its derivatives `m` and `v`;
    /// and perhaps the quantile `q` at Φ(`z`).
    pub(crate) definitions: &'static [&'static str],
}

impl Written {
    pub(crate) fn new<const N: usize>(
        name: &'static str,
        numbers: [(&'static str, &'static str, f64); N],
        definitions: &'static [&'static str],
    ) -> Self {
        Self { name, numbers: numbers.into(), lists: Vec::new(), definitions }
    }

    fn symbols(&self) -> impl Iterator<Item = &str> {
        let defined = self.definitions.iter().filter_map(|text| text.split(' ').next());
        self.numbers
            .iter()
            .map(|number| number.0)
            .chain(self.lists.iter().map(|list| list.0))
            .chain(defined)
    }
}

/// Where a loss stands in the model.
struct Place<'a> {
    /// The subscripts that tell its symbols from those of the loss that it is part of.
    tags: String,
    /// The index that counts such losses, and this one's value of it.
    index: (char, usize),
    /// The argument of its cumulant function.
    tilt: String,
    /// What kind of loss it is part of, and which part it is.
    label: &'a str,
    part: String,
}

fn label(loss: &Loss) -> String {
    let (law, severity) = loss.parts();
    let name = closed_forms(law).written().map_or("other", |written| written.name);
    severity.map_or(name.into(), |claim| format!("{name}-{}", label(claim)))
}

fn write_loss(mathematics: &mut Mathematics, loss: &Loss, place: &Place) {
    let (law, severity) = loss.parts();
    let (tags, (letter, value)) = (&place.tags, place.index);
    let mut own =
        Place { tags: tags.clone(), tilt: place.tilt.clone(), part: place.part.clone(), ..*place };
    if let Some(claim) = severity {
        let inner = |tag: char, tilt: String, part: &str| Place {
            tags: format!("{tags}{tag}"),
            tilt,
            part: format!(" of {part}{}", place.part),
            ..*place
        };
        write_loss(mathematics, claim, &inner('C', place.tilt.clone(), "one claim"));
        own = inner('N', format!("psi_{tags}C{letter}"), "the number of claims");
        for text in [
            "mu_@ = mu_N@*mu_C@",
            "psi_@ = psi_N@",
            "m_@ = m_N@*m_C@",
            "v_@ = m_N@*v_C@ + v_N@*m_C@^2",
        ] {
            mathematics.define_at(
                text.replace('_', &format!("_{tags}")).replace('@', &letter.to_string()),
                value,
                place.label,
            );
        }
    }
    let written = closed_forms(law)
        .written()
        .unwrap_or_else(|| Written::new("other", [("mu", "the mean", law.mean())], &[]));
    let subscripted = |symbol: &str| {
        let (base, index) = symbol.split_once('_').unwrap_or((symbol, ""));
        format!("{base}_{}{letter}{index}", own.tags)
    };
    for (symbol, meaning, number) in &written.numbers {
        mathematics.value_at(
            &subscripted(symbol),
            &format!("{meaning}{} ({})", own.part, written.name),
            vec![value],
            *number,
        );
    }
    for (symbol, meaning, list) in &written.lists {
        let (symbol, meaning) = (subscripted(symbol), format!("{meaning}{}", own.part));
        list.iter().enumerate().for_each(|(l, &number)| {
            mathematics.value_at(&symbol, &meaning, vec![value, l], number)
        });
    }
    let new = |word: &str| match word {
        "t" => Some(own.tilt.clone()),
        _ => written.symbols().any(|symbol| symbol == word).then(|| subscripted(word)),
    };
    written
        .definitions
        .iter()
        .for_each(|text| mathematics.define_at(rename(text, new), value, place.label));
}

/// Defines `texts`, in which the tilt is `t`, with `tilt` in its place.
pub(crate) fn define_tilted(mathematics: &mut Mathematics, tilt: &str, texts: &[&str]) {
    texts.iter().for_each(|text| {
        mathematics.define(&[&rename(text, |word| (word == "t").then(|| tilt.into()))])
    });
}

/// With `contagion`, the symbols of a usual year have the subscript G.
fn write_factors(
    mathematics: &mut Mathematics,
    pool: &Factors,
    contagion: Option<f64>,
    tilt: &str,
) {
    let usual = if contagion.is_some() { "G" } else { "" };
    let (tags, letter, own_tilt) =
        if pool.loadings().is_some() { ("Y", 'k', "t_k") } else { (usual, 'i', tilt) };
    if let Some(variance) = contagion {
        mathematics.scalar("c_G", "the contagion", variance);
        mathematics.define(&[
            "mu_i = mu_Gi",
            "w_G = 1 - c_G*psi_GS",
            "psi_S = -ln(w_G)/c_G",
            "m_i = m_Gi/w_G",
            "v_i = v_Gi/w_G + c_G*m_i*m_S",
        ]);
    }
    for (k, loss) in pool.losses().iter().enumerate() {
        let part = if letter == 'i' { "" } else { " of a factor" }.into();
        write_loss(
            mathematics,
            loss,
            &Place {
                tags: tags.into(),
                index: (letter, k),
                tilt: own_tilt.into(),
                label: &label(loss),
                part,
            },
        );
    }
    let is_normal = |loss: &Loss| {
        matches!(
            loss.law().and_then(|law| closed_forms(&**law).convolution()),
            Some(Convolution::Normal)
        )
    };
    let is_spherical = pool.losses().iter().all(is_normal);
    let Some(loadings) = pool.loadings().cloned() else {
        mathematics.define(&[&format!("psi_{usual}S = sum(j, psi_{usual}j)")]);
        return mathematics.define(if is_spherical { &["sigma_iS = sigma_i^2"] } else { &[] });
    };
    mathematics.count('k', loadings.ncols(), "factor");
    mathematics.indexed("A_ik", "the loading of member i on factor k", move |at| {
        loadings.get(at[0], at[1])
    });
    define_tilted(
        mathematics,
        tilt,
        &[
            "c_k = sum(j, A_jk)",
            "t_k = c_k*t",
            &format!("mu_{usual}i = sum(k, A_ik*mu_Yk)"),
            &format!("psi_{usual}S = sum(k, psi_Yk)"),
            &format!("m_{usual}i = sum(k, A_ik*m_Yk)"),
            &format!("v_{usual}i = sum(k, A_ik*c_k*v_Yk)"),
            "q_i = sum(k, A_ik*q_Yk)",
        ],
    );
    if is_spherical {
        mathematics.define(&[
            "sigma_iS = sum(k, A_ik*c_k*sigma_Yk^2)",
            "sigma_i = sqrt(sum(k, A_ik^2*sigma_Yk^2))",
        ]);
    }
}

impl Joint {
    /// Writes the model's mathematics, with the symbol `tilt` for t.
    pub fn write(&self, mathematics: &mut Mathematics, tilt: &str) {
        match self {
            Self::Elliptical(pool) => pool.write(mathematics, tilt),
            Self::Factors(pool) | Self::Copula(_, pool) => {
                write_factors(mathematics, pool, None, tilt)
            }
            Self::Contagious(pool) => {
                write_factors(mathematics, &pool.members, Some(pool.variance), tilt)
            }
            Self::ClosedDensity(pool) => pool.write_model(mathematics, tilt),
            Self::Mapped(_) => mathematics.vector("mu_i", "the mean loss", self.means()),
            Self::Scenarios(_) | Self::Sparse(_) => {
                mathematics.vector("mu_i", "the mean loss in the table", self.means())
            }
        }
        mathematics.define(&[
            "mu_S = sum(j, mu_j)",
            "m_S = sum(j, m_j)",
            "v_S = sum(j, v_j)",
            "sigma_S = sqrt(sum(j, sigma_jS))",
        ]);
    }
}
