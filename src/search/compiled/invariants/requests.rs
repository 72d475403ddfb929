//! Hands a loop that serves requests to the learner of clauses.

use crate::kernel::circuit::Wire;
use crate::kernel::compiled::{Claim, Formula, Induction, Invariant, Kind, Survey};
use crate::kernel::operation::OpKind;
use crate::search::clauses::{Atom, Goal, Literal, System, Variable};

/// The system of the first so many cells, and the claim of each goal that is one.
pub fn system(
    survey: Survey,
    induction: &Induction,
    invariant: &Invariant,
    cells: usize,
) -> (System, Vec<Option<Claim>>) {
    let Survey { mut circuit, questions, given: assumed, .. } = survey;
    let mut goals = Vec::new();
    let mut claims = Vec::new();
    for (own, given) in
        [(&induction.at_entry, &induction.entered), (&induction.after_turn, &induction.continues)]
    {
        for (claim, flag) in own {
            let fails = circuit.not(*flag);
            if circuit.value(fails) != Some(0) {
                goals.push(Goal {
                    flags: [&[fails], given.as_slice()].concat(),
                    causes: 1,
                    is_needed: false,
                });
                claims.push(Some(*claim));
            }
        }
    }
    for question in questions {
        let (given, causes): (Vec<Wire>, Vec<Wire>) =
            question.into_iter().partition(|flag| assumed.contains(flag));
        goals.push(Goal { causes: causes.len(), flags: [causes, given].concat(), is_needed: true });
        claims.push(None);
    }
    let variable = |at: usize| {
        let [entry, now, next] =
            [&induction.entry, &induction.now, &induction.next].map(|own| [own[at], circuit.twin(own[at])]);
        let domain = match &invariant.cells[at].is {
            Kind::OneOf(numbers) => Some(numbers.iter().map(|number| number.cast_signed()).collect()),
            _ => None,
        };
        Variable { entry, now, next, domain }
    };
    let variables = (0..cells).map(variable).collect();
    (
        System {
            circuit,
            variables,
            inputs: Vec::new(),
            entered: induction.entered.clone(),
            continues: induction.continues.clone(),
            goals,
        },
        claims,
    )
}

/// That some literal of a cube is false.
pub fn clause(cube: &[Literal]) -> Formula {
    use Formula::{Cell, Number, Twin};
    let denied = |literal: &Literal| {
        let (a, b, [kind, opposite]) = match literal.atom {
            Atom::Differs(cell) => (Cell(cell), Twin(cell), [OpKind::Ne, OpKind::Eq]),
            Atom::Is(cell, number) => (Cell(cell), Number(number.cast_unsigned()), [OpKind::Eq, OpKind::Ne]),
            Atom::AtMost(cell, number) => {
                (Cell(cell), Number(number.cast_unsigned()), [OpKind::LeS, OpKind::LtS])
            }
            Atom::Bit(cell, bit) => {
                (Cell(cell).with(OpKind::And, Number(1 << bit)), Number(0), [OpKind::Ne, OpKind::Eq])
            }
            Atom::Same(a, b) => (Cell(a), Cell(b), [OpKind::Eq, OpKind::Ne]),
            Atom::Below(a, b) => (Cell(a), Cell(b), [OpKind::LtS, OpKind::LeS]),
        };
        match literal.truth {
            false => a.with(kind, b),
            true if kind.commutes() => a.with(opposite, b),
            true => b.with(opposite, a),
        }
    };
    cube.iter().map(denied).reduce(|a, b| a.with(OpKind::Or, b)).unwrap_or(Number(0))
}
