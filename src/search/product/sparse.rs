//! Input arrays that are nearly uniform, which gives a loop that scans them phases.

use crate::kernel::core::Goal;
use crate::kernel::term::{Model, Sort, Table, Term};

/// Each input array among `live` as one that holds its run's default in all but so many unknown cells.
pub fn sparse(goal: &Goal, live: &[Term], defaults: [u8; 2], cells: u8) -> Model {
    let mut shapes = Model::default();
    let is_input = |symbol: &Term| symbol.sort() == Sort::Array && !symbol.to_string().contains("$released");
    for array in live.iter().copied().filter(is_input) {
        let unknown = |part: &str, number: u8| Term::symbol(format!("{array}${part}{number}"), Sort::Int);
        let uniform = Term::table(Table {
            default: defaults[usize::from(!goal.initial[0].contains(&array))].into(),
            ..Table::default()
        });
        shapes.set(
            array,
            (0..cells).fold(uniform, |shape, number| {
                shape.store(unknown("index", number), unknown("value", number).fitted(array.word()))
            }),
        );
    }
    shapes
}
