//! A pool with all that its members have agreed: layers, rules and groups.

mod contributions;
mod explain;
mod layers;

use std::collections::HashMap;
use std::sync::Arc;

use riskshare_aggregation::{Cache, Evaluator};
use riskshare_distributions::{Tower, require};

pub use self::contributions::Contributions;
pub use self::explain::{Amount, Explanation, explain};
use crate::bounds::Renewal;
use crate::{Error, Groups, Layer, Outside, Pool, Result, Rule, RuleSpec, induce};

/// A pool with its layers, their rules, and the groups that its members are in. Each layer is a
/// pool of its own, and what they all leave is the layer `rest`. Clones share their work.
///
/// ```
/// use riskshare::{Layer, Model, Per, Scheme};
///
/// // Two years, and in the first two claims of the first member.
/// let model = Model::from_claims(2, 2, [(0, 0, 0, 30.0), (0, 1, 0, 8.0), (1, 0, 1, 14.0)], None)?;
/// let own = Layer::new("own", Per::Claim, 0.0, 10.0).kept();
/// let scheme = Scheme::new(&model, "proportional".parse()?).with_layers(vec![own])?;
/// assert_eq!(scheme.pool("own")?.means()?, [9.0, 5.0]);
/// assert_eq!(scheme.rule("rest")?.share(6.0)?.shares(), [5.0, 1.0]);
/// # Ok::<(), riskshare::Error>(())
/// ```
#[derive(Clone)]
pub struct Scheme {
    pub(crate) gross: Pool,
    pub(crate) tower: Arc<Tower>,
    spec: RuleSpec,
    layer_specs: Vec<(String, RuleSpec)>,
    /// Each way of grouping the members, by its name.
    columns: Vec<(String, Groups)>,
    /// The groups that stand as the members.
    pub(crate) merged: Option<Groups>,
    tiers: Option<Groups>,
    /// A layer whose shares are held near their previous ones.
    renewal: Option<(usize, Renewal)>,
    /// Those who were left out.
    absent: Vec<String>,
    /// For each layer, then `rest` and `gross`.
    pools: Arc<[Cache<Pool>]>,
    rules: Arc<[Cache<Rule>]>,
}

impl std::fmt::Debug for Scheme {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Scheme")
            .field("rule", &self.spec.name())
            .field("layers", &self.layers())
            .finish_non_exhaustive()
    }
}

fn caches<T>(tower: &Tower) -> Arc<[Cache<T>]> {
    (0..tower.layers().len() + 2).map(|_| Cache::default()).collect()
}

impl Scheme {
    /// A pool with one rule and no layers, so that `rest` is all of it.
    pub fn new(pool: impl Into<Pool>, spec: RuleSpec) -> Self {
        let (tower, (layer_specs, columns, merged, tiers, renewal, absent)) =
            (Arc::default(), Default::default());
        Self {
            pools: caches(&tower),
            rules: caches(&tower),
            gross: pool.into(),
            tower,
            spec,
            layer_specs,
            columns,
            merged,
            tiers,
            renewal,
            absent,
        }
    }

    /// The same with no work done.
    fn afresh(self) -> Self {
        Self { pools: caches(&self.tower), rules: caches(&self.tower), ..self }
    }

    /// With these `layers`, in place of any that it had.
    ///
    /// # Errors
    ///
    /// If a layer's terms are not valid, layers overlap, the model has a retention, or it lacks the
    /// claims that a layer looks at.
    pub fn with_layers(self, layers: Vec<Layer>) -> Result<Self> {
        let tower = Tower::new(layers)?;
        tower.check(self.gross.model())?;
        Ok(Self { tower: Arc::new(tower), layer_specs: Vec::new(), ..self }.afresh())
    }

    /// With a rule of its own for one layer. That of `rest` is the rule of all that have none.
    ///
    /// # Errors
    ///
    /// If there is no such layer.
    pub fn with_rule(mut self, layer: &str, spec: RuleSpec) -> Result<Self> {
        if self.index(layer)? < self.layers().len() {
            self.layer_specs.retain(|own| own.0 != layer);
            self.layer_specs.push((layer.into(), spec));
        } else {
            self.spec = spec;
        }
        Ok(Self { rules: caches(&self.tower), ..self })
    }

    /// Holds the shares of one layer near their `previous` ones, of which there is one for each who
    /// pays. See [`RuleSpec::with_max_change`]. Choose the members and the groups first.
    ///
    /// # Errors
    ///
    /// If there is no such layer.
    pub fn with_max_change(
        self,
        layer: &str,
        previous: Vec<Option<f64>>,
        change: f64,
    ) -> Result<Self> {
        Ok(Self {
            renewal: Some((self.index(layer)?, Renewal { previous, change })),
            rules: caches(&self.tower),
            ..self
        })
    }

    /// With the rule of this `name` for `rest`, under the options that it has.
    ///
    /// # Errors
    ///
    /// If no rule has this name.
    pub fn with_name(self, name: &str) -> Result<Self> {
        let spec = self.spec.clone().with_name(name)?;
        self.with_rule("rest", spec)
    }

    /// Sets what every rule does with a total out of reach.
    #[must_use]
    pub fn with_outside(mut self, outside: Outside) -> Self {
        self.layer_specs
            .iter_mut()
            .map(|own| &mut own.1)
            .chain([&mut self.spec])
            .for_each(|spec| spec.outside = outside);
        Self { rules: caches(&self.tower), ..self }
    }

    /// With a way of grouping the members, under the name `column`.
    ///
    /// # Errors
    ///
    /// If the groups are of another number of members.
    pub fn with_groups(mut self, column: &str, groups: Groups) -> Result<Self> {
        require::length(&format!("the labels of `{column}`"), groups.size(), self.members().len())?;
        self.columns.retain(|own| own.0 != column);
        self.columns.push((column.into(), groups));
        Ok(self)
    }

    fn column(&self, name: &str) -> Result<&Groups> {
        if self.columns.is_empty() {
            return Err(Error::invalid(
                format!("`{name}`"),
                "needs a table of groups, and there is none",
            ));
        }
        let found = self
            .columns
            .iter()
            .find(|own| own.0 == name)
            .or(self.columns.iter().find(|own| own.0.to_lowercase() == name.trim().to_lowercase()));
        Ok(&found
            .ok_or_else(|| {
                require::unknown("column of groups", name, self.columns.iter().map(|own| &own.0))
            })?
            .1)
    }

    /// The groups of one `column` as the members, each with the sum of its members' losses in every layer.
    ///
    /// # Errors
    ///
    /// If there is no such column.
    pub fn by(self, column: &str) -> Result<Self> {
        Ok(Self { merged: Some(self.column(column)?.clone()), tiers: None, ..self }.afresh())
    }

    /// With every rule in two tiers, through the groups of one `column`. See [`RuleSpec::with_tiers`].
    ///
    /// # Errors
    ///
    /// If there is no such column.
    pub fn through(self, column: &str) -> Result<Self> {
        Ok(Self { tiers: Some(self.column(column)?.clone()), merged: None, ..self }.afresh())
    }

    /// Whether each member is among the `names`, each of which is a member or `COLUMN=LABEL`.
    fn named(&self, names: &[impl AsRef<str>]) -> Result<Vec<bool>> {
        let places: HashMap<&str, usize> =
            self.members().iter().map(String::as_str).zip(0..).collect();
        let mut is_named = vec![false; places.len()];
        for name in names.iter().map(AsRef::as_ref) {
            match (places.get(name).or(places.get(name.trim())), name.split_once('=')) {
                (Some(&i), _) => is_named[i] = true,
                (None, Some((column, label))) => {
                    let groups = self.column(column)?;
                    let found = groups.labels().iter().position(|own| own == label.trim());
                    let group =
                        found.ok_or_else(|| require::unknown("group", label, groups.labels()))?;
                    groups.members()[group].iter().for_each(|&i| is_named[i] = true);
                }
                (None, None) => return Err(require::unknown("member", name, self.members())),
            }
        }
        Ok(is_named)
    }

    /// Whether a name is a member or `COLUMN=LABEL`.
    pub fn has(&self, name: &str) -> bool {
        self.named(&[name]).is_ok()
    }

    /// The pool of only those who are named, under the same terms. A name is a member, or `COLUMN=LABEL`.
    ///
    /// # Errors
    ///
    /// If a name is unknown, or there is none.
    pub fn only(&self, names: &[impl AsRef<str>]) -> Result<Self> {
        self.keeping(&self.named(names)?)
    }

    /// The pool without those who are named.
    ///
    /// # Errors
    ///
    /// If a name is unknown, or nobody is left.
    pub fn without(&self, names: &[impl AsRef<str>]) -> Result<Self> {
        self.keeping(&self.named(names)?.into_iter().map(|is_named| !is_named).collect::<Vec<_>>())
    }

    fn keeping(&self, is_kept: &[bool]) -> Result<Self> {
        let (chosen, left): (Vec<usize>, Vec<usize>) =
            (0..is_kept.len()).partition(|&i| is_kept[i]);
        if left.is_empty() {
            return Ok(self.clone());
        } else if chosen.is_empty() {
            return Err(Error::invalid("the sub-pool", "has no member"));
        }
        let spec = |spec: &RuleSpec| spec.among(&chosen, is_kept.len());
        let scheme = Self {
            gross: Evaluator::of(&self.gross)
                .with_model(&self.gross.model().sub_pool(&chosen)?)
                .to_pool(),
            spec: spec(&self.spec)?,
            layer_specs: self
                .layer_specs
                .iter()
                .map(|(name, own)| Ok((name.clone(), spec(own)?)))
                .collect::<Result<_>>()?,
            columns: self
                .columns
                .iter()
                .map(|(name, groups)| (name.clone(), groups.among(&chosen)))
                .collect(),
            merged: self.merged.as_ref().map(|groups| groups.among(&chosen)),
            tiers: self.tiers.as_ref().map(|groups| groups.among(&chosen)),
            absent: self
                .absent
                .iter()
                .chain(left.iter().map(|&i| &self.members()[i]))
                .cloned()
                .collect(),
            ..self.clone()
        };
        Ok(scheme.afresh())
    }

    /// The members whose claims these are.
    pub fn members(&self) -> &[String] {
        self.gross.model().names()
    }

    /// Those who pay: the members, or their groups after [`by`](Self::by).
    pub fn names(&self) -> &[String] {
        self.merged.as_ref().map_or(self.members(), Groups::labels)
    }

    /// The members that were left out.
    pub fn absent(&self) -> &[String] {
        &self.absent
    }

    /// Each way of grouping those who pay, by its name.
    pub fn groups(&self) -> &[(String, Groups)] {
        if self.merged.is_some() { &[] } else { &self.columns }
    }

    /// The layers, without `rest`.
    pub fn layers(&self) -> &[Layer] {
        self.tower.layers()
    }

    /// Whether a layer has a rule of its own.
    pub fn has_own_rule(&self, layer: &str) -> bool {
        self.layer_specs.iter().any(|own| own.0 == layer)
    }

    fn index(&self, layer: &str) -> Result<usize> {
        if layer == "gross" {
            Ok(self.layers().len() + 1)
        } else {
            self.tower.index(layer, &["gross"])
        }
    }

    /// One layer, `rest` or `gross` as a pool. A reinsurer's layer is its recoveries.
    ///
    /// # Errors
    ///
    /// If there is no such layer.
    pub fn pool(&self, layer: &str) -> Result<Pool> {
        let index = self.index(layer)?;
        let is_gross = index > self.layers().len() || self.layers().is_empty();
        let make = || {
            let gross = self.gross.model();
            let model = if is_gross { gross.clone() } else { self.tower.model(gross, index)? };
            let model = self.merged.iter().try_fold(model, |model, groups| groups.model(&model))?;
            Ok(if is_gross && self.merged.is_none() {
                self.gross.clone()
            } else {
                Evaluator::of(&self.gross).with_model(&model).to_pool()
            })
        };
        self.pools[if is_gross { self.layers().len() + 1 } else { index }].get(make).cloned()
    }

    /// The rule of that layer, with its options for those who pay.
    ///
    /// # Errors
    ///
    /// If there is no such layer, or an option is for another number of members.
    pub fn spec(&self, layer: &str) -> Result<RuleSpec> {
        let index = self.index(layer)?;
        let spec =
            self.layer_specs.iter().find(|own| own.0 == layer).map_or(&self.spec, |own| &own.1);
        let spec = self.tiers.iter().cloned().fold(spec.clone(), RuleSpec::with_tiers);
        let spec = self.merged.iter().try_fold(spec, |spec, groups| groups.spec(&spec))?;
        let renewal =
            self.renewal.as_ref().filter(|own| own.0 == index || self.layers().is_empty());
        Ok(RuleSpec { renewal: renewal.map(|own| own.1.clone()).or(spec.renewal.clone()), ..spec })
    }

    /// That rule on that layer.
    ///
    /// # Errors
    ///
    /// Those of [`induce`], or if there is no such layer.
    pub fn rule(&self, layer: &str) -> Result<Rule> {
        self.rules[self.index(layer)?]
            .get(|| induce(self.pool(layer)?, &self.spec(layer)?))
            .cloned()
    }

    /// An `error` that arose in one layer, with that layer's name if there are several.
    pub(crate) fn in_layer(&self, layer: &str, error: Error) -> Error {
        if self.layers().is_empty() {
            error
        } else {
            error.within(format_args!("the layer `{layer}`"))
        }
    }
}
