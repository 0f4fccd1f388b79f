//! A user's own allocation family.

use std::sync::{Arc, Mutex, PoisonError};

use riskshare_aggregation::{Engine, Evaluator};
use riskshare_distributions::{Error, Result, limits};
use riskshare_numerics::{magnitude, show};

use crate::custom::watch::{Replicates, Seen, watched};
use crate::{Allocation, Facts, Family, reach};

pub(crate) struct Own {
    allocation: Arc<dyn Allocation>,
    replicates: Option<Arc<Replicates>>,
    /// What the principles that it wraps report while its reach is measured.
    survey: Option<Mutex<Seen>>,
    facts: Facts,
}

impl Own {
    pub(crate) fn new(allocation: Arc<dyn Allocation>) -> Result<Self> {
        Self::measured(allocation, None)
    }

    fn measured(
        allocation: Arc<dyn Allocation>,
        replicates: Option<Arc<Replicates>>,
    ) -> Result<Self> {
        if limits::MEMBERS.check(allocation.members())? == 0 {
            return Err(Error::invalid("the allocation", "has no members"));
        }
        let facts = Facts {
            levels: Some(allocation.levels()),
            ..Facts::new(allocation.members(), Engine::ClosedForm)
        };
        let mut own = Self { allocation, replicates, survey: Some(Mutex::default()), facts };
        let facts = reach::measure(&own)?;
        let seen = own.survey.take().and_then(|seen| seen.into_inner().ok()).unwrap_or_default();
        // What it does with no principle on this thread could be a formula, or a simulation.
        let engine = if seen.engine == Engine::Auto { Engine::Unknown } else { seen.engine };
        own.facts = Facts { engine, sample: seen.sample, ..facts };
        Ok(own)
    }
}

impl Family for Own {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, parameter: f64, capitals: &mut [f64]) -> Result<f64> {
        let (result, seen) =
            watched(self.replicates.clone(), || self.allocation.capitals(parameter, capitals));
        if let Some(survey) = &self.survey {
            let mut survey = survey.lock().unwrap_or_else(PoisonError::into_inner);
            survey.engine = survey.engine.max(seen.engine);
            survey.sample = survey.sample.take().or(seen.sample);
        }
        result?;
        if capitals.iter().sum::<f64>().is_nan() {
            let problem = format!("is undefined at the parameter {}", show(parameter));
            return Err(Error::invalid("the allocation", problem));
        }
        Ok(if seen.error > 0.0 { seen.error * magnitude(capitals) } else { 0.0 })
    }

    fn has_rough_slopes(&self) -> bool {
        true
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        let replicates = pool.group().map(|group| Arc::new(Replicates::without(group)));
        Ok(Arc::new(Self::measured(self.allocation.clone(), replicates)?))
    }
}
