//! The requests of two runs, as a report holds them.

use crate::explain::Lap;
use crate::report::{Field, Request};

/// A history has at most so many rows. Equal requests in a row are one.
const MAX_ROWS: usize = 60;

/// Empty if there are too many to read.
pub fn history([left, right]: &[Vec<Lap>; 2]) -> Vec<Request> {
    let laps = Vec::from_iter((0..left.len().max(right.len())).map(|at| [left.get(at), right.get(at)]));
    let mut number = 1;
    let row = |alike: &[[Option<&Lap>; 2]]| {
        let [own, other] = alike[0];
        let lap = own.or(other)?;
        let [left, right] = [own, other].map(|lap| lap.map_or_else(Vec::new, |lap| lap.outputs.clone()));
        let field = |(name, value): &(String, String)| {
            let second = other.and_then(|other| other.fields.iter().find(|(own, _)| own == name));
            Field {
                name: name.clone(),
                value: value.clone(),
                other: second.map(|(_, own)| own.clone()).filter(|own| own != value),
            }
        };
        let times = lap.times.clone().or_else(|| (alike.len() > 1).then(|| alike.len().to_string()));
        let row = Request {
            number,
            times,
            fields: lap.fields.iter().map(field).collect(),
            calls: lap.calls.clone(),
            left,
            right,
        };
        number += alike.len();
        Some(row)
    };
    let rows = Vec::from_iter(
        laps.chunk_by(|a, b| a == b && a[0].is_none_or(|lap| lap.times.is_none())).filter_map(row),
    );
    if laps.len() > 1 && rows.len() <= MAX_ROWS { rows } else { Vec::new() }
}
