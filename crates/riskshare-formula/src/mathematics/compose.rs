//! The mathematics of a formula that is made of others.

use std::collections::HashSet;

use super::expr::{Expr, Name};
use super::{Definition, Mathematics, Parameter};

impl Mathematics {
    /// Takes in the symbols of `other` for which `new` has a name. Their definitions use the new names.
    fn adopt(&mut self, other: &Self, new: &dyn Fn(&Name) -> Option<Name>) {
        self.counts.extend(&other.counts);
        for key in other.needed() {
            let (parameters, definitions) = other.places(key);
            for (name, own) in parameters.filter_map(|own| Some((new(&own.name)?, own))) {
                self.symbols.entry(name.key.clone()).or_default()[0].push(self.parameters.len());
                self.parameters.push(Parameter { name, ..own.clone() });
            }
            for (name, own) in definitions.filter_map(|own| Some((new(&own.name)?, own))) {
                self.define_as(Definition {
                    name,
                    body: own.body.renamed(new),
                    group: own.group.clone(),
                });
            }
        }
    }

    fn define_as(&mut self, definition: Definition) {
        self.symbols.entry(definition.name.key.clone()).or_default()[1]
            .push(self.definitions.len());
        self.definitions.push(definition);
    }

    fn define_share(&mut self, name: &str, body: Option<Expr>) {
        match Name::parse(name).zip(body) {
            Some((name, body)) => self.define_as(Definition { name, body, group: None }),
            None => self.broken = true,
        }
    }

    /// If the share is just another symbol, the same mathematics with H for that symbol.
    pub(super) fn with_share_named(&self) -> Option<Self> {
        let Some(Expr::Symbol(share)) = &self.shares else { return None };
        (share.key == format!("{}_#", share.base) && self.places(&share.key).0.next().is_none())
            .then_some(())?;
        let new = |name: &Name| match name.key == share.key {
            true => Some(Name { base: "H".into(), key: "H_#".into(), ..name.clone() }),
            false => Some(name.clone()),
        };
        let mut named = Self::new(self.members);
        named.adopt(self, &new);
        named.shares("H_i");
        named.equation = self
            .equation
            .as_ref()
            .map(|(unknown, capital)| (unknown.clone(), capital.renamed(&new)));
        Some(named)
    }

    /// This model's symbols with the weighted sum of some rules, whose own symbols each get a letter.
    pub(crate) fn blended(mut self, parts: &[(f64, &str, &Self)]) -> Self {
        let (common, mut terms): (HashSet<String>, _) =
            (self.symbols.keys().cloned().collect(), Vec::new());
        for (&(weight, rule, part), letter) in parts.iter().zip('a'..='h') {
            let varying = part.varying();
            let is_own = |key: &str| {
                part.symbols.contains_key(key) && (varying.contains(key) || !common.contains(key))
            };
            let new = |name: &Name| is_own(&name.key).then(|| name.tagged(letter));
            self.adopt(part, &new);
            self.define_share(
                &format!("H_i{letter}"),
                part.shares.as_ref().map(|share| share.renamed(&new)),
            );
            self.scalar(
                &format!("omega_{letter}"),
                &format!("the weight of the rule {rule}"),
                weight,
            );
            let equation = part
                .equation
                .as_ref()
                .map(|(unknown, capital)| (unknown.clone(), capital.renamed(&new)));
            self.equation = self.equation.take().or(equation);
            terms.push(format!("omega_{letter}*H_i{letter}"));
        }
        self.shares(&terms.join(" + "));
        self
    }

    /// The same shares at a notional total Y, or at their level, each between its floor and its cap.
    pub(crate) fn clamped(&self, bounds: &[[f64; 2]]) -> Self {
        let mut clamped = Self::new(self.members);
        let is_notional = |name: &Name| name.key == "s" && self.equation.is_none();
        let new =
            |name: &Name| if is_notional(name) { Name::parse("Y") } else { Some(name.clone()) };
        clamped.adopt(self, &new);
        clamped.define_share("H_if", self.shares.as_ref().map(|share| share.renamed(&new)));
        let mut share = "H_if".to_owned();
        for (side, (function, name, meaning)) in
            [("max", "L_i", "the floor"), ("min", "U_i", "the cap")].into_iter().enumerate()
        {
            if bounds.iter().any(|own| own[side].is_finite()) {
                // A letter that the rule has taken gets a tag.
                let name = if self.has(name) { format!("{name}b") } else { name.into() };
                clamped.vector(&name, meaning, bounds.iter().map(|own| own[side]).collect());
                share = format!("{function}({share}, {name})");
            }
        }
        clamped.shares(&share);
        let unknown = self.equation.as_ref().map_or("Y", |equation| &equation.0.base);
        clamped.solve(unknown, &format!("sum(j, {})", share.replace("_i", "_j")));
        clamped
    }
}
