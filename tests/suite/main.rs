//! Tests of the library as users see it. Expected values come from definitions, from plain
//! summation, or from `reference/`.

#![allow(clippy::unwrap_used, clippy::panic)]

mod accuracy;
mod atoms;
mod between;
mod bounds;
mod compounds;
mod conditions;
mod contagion;
mod corrections;
mod crowds;
mod dependence;
mod distribution;
mod engines;
mod euler;
mod fit;
mod formulas;
mod fund;
mod generality;
mod groups;
mod honesty;
mod induction;
mod layers;
mod lives;
mod monotone;
mod obligors;
mod optimisation;
mod own;
mod plain;
mod portfolios;
mod practice;
mod properties;
mod refusals;
mod renewal;
mod retention;
mod seams;
mod serial;
mod settlement;
mod simulation;
mod slopes;
mod support;
mod tables;
mod towers;
mod twins;
mod weighted;
