//! Tests through the binary and the public API.

mod array_loops;
mod brute_force;
mod cases;
mod certificates;
mod compiled;
mod derivations;
mod errors;
mod events;
mod executables;
mod formats;
mod gate;
mod judge;
mod layers;
mod limits;
mod long_runs;
mod manual;
mod positions;
mod product;
mod properties;
mod rules;
mod spellings;
mod stored;
mod support;
mod twins;
mod verify;
