//! A log of what the constructors of terms have simplified, so that another solver can confirm it.

use std::cell::{Cell, RefCell};

use super::node::{Node, Term};

/// An operation as it was asked for. Its operands are simplified already.
pub enum Written {
    Node(Node),
    AtLeast(Term, Term),
    Equal(Term, Term),
}

/// The claim that the two are equal for all values of their symbols.
pub struct Rewrite {
    pub written: Written,
    pub simplified: Term,
}

thread_local! {
    static IS_LOGGING: Cell<bool> = const { Cell::new(false) };
    static LOG: RefCell<Vec<Rewrite>> = const { RefCell::new(Vec::new()) };
}

impl Written {
    pub fn operands(&self) -> Vec<Term> {
        match self {
            Written::Node(node) => node.children().to_vec(),
            Written::AtLeast(a, b) | Written::Equal(a, b) => vec![*a, *b],
        }
    }
}

impl Term {
    /// The term, which is what an operation has been simplified to.
    #[inline]
    pub(super) fn stands_for(self, written: impl FnOnce() -> Written) -> Term {
        if IS_LOGGING.get() {
            self.log(written());
        }
        self
    }

    /// Arithmetic on known numbers is left out, and so is an operation that stays as it is.
    #[cold]
    fn log(self, written: Written) {
        let is_known = written.operands().iter().all(|operand| operand.is_closed());
        let is_unchanged = matches!(&written, Written::Node(node) if *node == *self.node());
        if !is_known && !is_unchanged {
            LOG.with_borrow_mut(|log| log.push(Rewrite { written, simplified: self }));
        }
    }
}

/// Does some work, and lists its rewrites if they are wanted.
pub fn with_rewrites<T>(are_wanted: bool, work: impl FnOnce() -> T) -> (T, Vec<Rewrite>) {
    IS_LOGGING.set(are_wanted);
    let outcome = work();
    IS_LOGGING.set(false);
    (outcome, LOG.take())
}
