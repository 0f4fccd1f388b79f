//! Serde for the types whose fields are not their form. A specification is read through its
//! constructors, with the keys of a pool file's `[rule]` table.

use riskshare_distributions::require;
use serde::ser::{SerializeMap, SerializeSeq};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Caveat, Outside, Result, RuleSpec, Sharing};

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
}

impl Keys {
    fn into_spec(self) -> Result<RuleSpec> {
        let mut spec =
            self.name.parse::<RuleSpec>()?.with_smoothing(self.smooth).with_outside(self.outside);
        spec.floors = self.floors.iter().map(|floor| floor.unwrap_or(f64::NEG_INFINITY)).collect();
        spec.caps = self.caps.iter().map(|cap| cap.unwrap_or(f64::INFINITY)).collect();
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
        } = self.clone();
        let [floors, caps] = [floors, caps].map(|list| {
            list.into_iter().map(|bound| (!bound.is_infinite()).then_some(bound)).collect()
        });
        let (name, pool_weight) = (self.name().into(), Some(pool_weight));
        Keys { name, exposures, member_weights, pool_weight, smooth, outside, floors, caps }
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
