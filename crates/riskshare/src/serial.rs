//! Serde for the types whose fields are not their form. A specification is read through its
//! constructors, with the keys of a pool file's `[rule]` table.

use riskshare_distributions::require;
use serde::ser::{SerializeMap, SerializeSeq};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Caveat, Figure, Outside, Result, RuleSpec, Sharing, Sheet};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    name: String,
    exposures: Option<Vec<f64>>,
    member_weights: Option<Vec<f64>>,
    pool_weight: Option<f64>,
    #[serde(default)]
    smooth: bool,
    #[serde(default)]
    outside: Outside,
    /// With `None` for no bound, since JSON has no infinity.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    floors: Vec<Option<f64>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    caps: Vec<Option<f64>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    renewal: Option<crate::bounds::Renewal>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    parts: Vec<(f64, RuleSpec)>,
    /// Each member's group.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tiers: Option<Vec<String>>,
}

impl Keys {
    fn into_spec(self) -> Result<RuleSpec> {
        let mut spec =
            self.name.parse::<RuleSpec>()?.with_smoothing(self.smooth).with_outside(self.outside);
        spec.floors = self.floors.iter().map(|floor| floor.unwrap_or(f64::NEG_INFINITY)).collect();
        spec.caps = self.caps.iter().map(|cap| cap.unwrap_or(f64::INFINITY)).collect();
        (spec.renewal, spec.parts) = (self.renewal, self.parts);
        spec.tiers = self.tiers.map(crate::Groups::new);
        if let Some(exposures) = self.exposures {
            require::proportions("exposures", &exposures)?;
            spec = spec.with_exposures(exposures);
        }
        if let Some(weights) = self.member_weights {
            for &weight in &weights {
                require::positive("each of member_weights", weight)?;
            }
            spec = spec.with_member_weights(weights);
        }
        Ok(spec
            .with_pool_weight(require::positive("pool_weight", self.pool_weight.unwrap_or(1.0))?))
    }
}

impl Serialize for RuleSpec {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self {
            entry: _,
            exposures,
            member_weights,
            pool_weight,
            smooth,
            outside,
            floors,
            caps,
            renewal,
            parts,
            tiers,
        } = self.clone();
        let [floors, caps] = [floors, caps].map(|list| {
            list.into_iter().map(|bound| (!bound.is_infinite()).then_some(bound)).collect()
        });
        let (name, pool_weight) = (self.name().into(), Some(pool_weight));
        let tiers = tiers.map(|groups| groups.of_members());
        Keys {
            name,
            exposures,
            member_weights,
            pool_weight,
            smooth,
            outside,
            floors,
            caps,
            renewal,
            parts,
            tiers,
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for RuleSpec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Keys::deserialize(deserializer)?.into_spec().map_err(serde::de::Error::custom)
    }
}

/// With the fields of a result in the command's JSON, and the engine.
impl Serialize for Sharing {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields =
            serializer.serialize_map(Some(8 + 2 * usize::from(self.ceded().is_some())))?;
        fields.serialize_entry("total", &self.total())?;
        fields.serialize_entry("level", &self.level().ok().flatten())?;
        fields.serialize_entry("shares", self.shares())?;
        fields.serialize_entry("engine", &self.engine())?;
        fields.serialize_entry("error_estimate", &self.error_estimate())?;
        fields.serialize_entry("standard_errors", &self.standard_errors())?;
        fields.serialize_entry("known", &self.known())?;
        fields.serialize_entry("method", &self.method())?;
        if let Some(cession) = self.cession() {
            fields.serialize_entry("ceded", &cession.value)?;
            fields.serialize_entry("cession", &cession)?;
        }
        fields.end()
    }
}

/// As a list of rows. Each has its label, its numbers by their keys, how the worst is `known`, and
/// the `error_estimates` and `standard_errors` of those that have any.
impl Serialize for Sheet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq((0..self.labels().len()).map(|row| Row(self, row)))
    }
}

struct Row<'a>(&'a Sheet, usize);

impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (Self(sheet, row), mut fields) = (self, serializer.serialize_map(None)?);
        let label = &sheet.labels()[*row];
        match label.parse::<u32>().ok().filter(|_| sheet.subject() == "year") {
            Some(year) => fields.serialize_entry("year", &year)?,
            None => fields.serialize_entry(sheet.subject(), label)?,
        }
        for (key, figure) in sheet.row(*row) {
            fields.serialize_entry(key, &figure.map(|figure| figure.value))?;
        }
        fields.serialize_entry(
            "known",
            &sheet.row(*row).filter_map(|cell| Some(cell.1?.known)).max(),
        )?;
        for (name, k) in [("error_estimates", 0), ("standard_errors", 1)] {
            let pick = |own: Figure| [own.error_estimate, own.standard_error][k];
            let errors: std::collections::BTreeMap<&str, f64> =
                sheet.row(*row).filter_map(|(key, figure)| Some((key, pick(figure?)?))).collect();
            if !errors.is_empty() {
                fields.serialize_entry(name, &errors)?;
            }
        }
        fields.end()
    }
}

/// As its sentence.
impl Serialize for Caveat {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[derive(Serialize)]
struct Outcome<'a> {
    rule: &'a RuleSpec,
    sharing: Option<&'a Sharing>,
    reason: Option<String>,
}

/// The rules of a comparison, each with its `sharing` or the `reason` that it has none.
pub(crate) fn outcomes<S: Serializer>(
    rules: &[(RuleSpec, Result<Sharing>)],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let mut list = serializer.serialize_seq(Some(rules.len()))?;
    for (rule, outcome) in rules {
        let reason = outcome.as_ref().err().map(ToString::to_string);
        list.serialize_element(&Outcome { rule, sharing: outcome.as_ref().ok(), reason })?;
    }
    list.end()
}
