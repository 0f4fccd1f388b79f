//! Tests of the library as users see it. Expected values come from definitions, from plain
//! summation, or from `reference/`.

#![allow(clippy::unwrap_used, clippy::panic)]

mod accuracy;
mod atoms;
mod between;
mod bounds;
mod conditions;
mod corrections;
mod dependence;
mod distribution;
mod engines;
mod euler;
mod formulas;
mod generality;
mod honesty;
mod induction;
mod lives;
mod monotone;
mod optimisation;
mod own;
mod plain;
mod portfolios;
mod practice;
mod properties;
mod refusals;
mod retention;
mod seams;
mod serial;
mod settlement;
mod simulation;
mod slopes;
mod support;
mod tables;
mod twins;
mod weighted;
