//! Looks for models of conditions on scrambled words, where guessing beats a SAT solver.
//!
//! Two such words nearly always differ, so random inputs settle most questions. A rare equality is solved
//! by itself, because a solver that may pick between two of them often finishes neither.

use fastrand::Rng;

use super::translate::Words;
use super::{Answer, Patience, Solver};
use crate::kernel::term::{Model, Node, Sort, Table, Term};

/// The random values of the words that are tried: alone, and around the model of one equality.
const GUESSES: usize = 6;
const GUESSES_AROUND: usize = 2;

const MAX_EQUALITIES: usize = 4;

/// A guessed array has values of its own in its first cells.
const GUESSED_CELLS: u8 = 4;

fn guess(words: &[Term], random: &mut Rng) -> Model {
    // Flags and lengths are words too, so in some guesses half the values are 0 or 1.
    let some_small = random.bool();
    let mut value = |symbol: &Term| {
        let bits = if some_small && random.bool() { random.u64(..=1) } else { random.u64(..) };
        Term::int(bits).fitted(symbol.word())
    };
    let of_symbol = |symbol: &Term| {
        if symbol.sort() != Sort::Array {
            return (*symbol, value(symbol));
        }
        let mut number = || value(symbol).as_int().unwrap_or_default();
        let mut table = Table { default: number(), ..Table::default() };
        (0..GUESSED_CELLS).for_each(|index| table.set(index.into(), number()));
        (*symbol, Term::table(table))
    };
    Model(words.iter().map(of_symbol).collect())
}

impl Solver {
    /// Decides conditions with bit operations, or gives up soon.
    pub(super) fn sample(&mut self, conditions: &[Term]) -> Answer {
        let words: Vec<Term> =
            Term::symbols(conditions).into_iter().filter(|symbol| symbol.word().is_some()).collect();
        if words.is_empty() {
            return Answer::Unknown;
        }
        let mut random = Rng::with_seed(0);
        if let Some(model) = (0..GUESSES).find_map(|_| self.complete(conditions, guess(&words, &mut random)))
        {
            return Answer::Sat(model);
        }
        match self.ask_briefly(conditions, Patience::Brief) {
            Answer::Unknown => {}
            answer => return answer,
        }
        let mut equalities = Vec::new();
        Term::explore(conditions, |term, node| {
            let is_scrambled = matches!(node, Node::Equal(..)) && Words::of(&[term]) == Words::Bitwise;
            equalities.extend(is_scrambled.then_some(term));
            !is_scrambled && equalities.len() < MAX_EQUALITIES
        });
        for equality in equalities.into_iter().take(MAX_EQUALITIES) {
            let Answer::Sat(solved) = self.ask_briefly(&[equality], Patience::Brief) else { continue };
            for _ in 0..GUESSES_AROUND {
                let mut model = guess(&words, &mut random);
                model.0.extend(solved.0.clone());
                if let Some(model) = self.complete(conditions, model) {
                    return Answer::Sat(model);
                }
            }
        }
        Answer::Unknown
    }

    /// A model of the conditions that gives the words these values.
    fn complete(&mut self, conditions: &[Term], mut words: Model) -> Option<Model> {
        let rest = words.substitution().apply_all(conditions);
        (Words::of(&rest) < Words::Bitwise).then_some(())?;
        let Answer::Sat(others) = self.check(&rest) else { return None };
        words.0.extend(others.0);
        Some(words)
    }
}
