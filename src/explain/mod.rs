//! Puts what the engine and the checkers found into words, with places in the source.

mod flow;
mod names;
mod product;
mod proofs;
mod rows;
mod story;

pub use flow::Mark;
pub use names::{plain_names, secrets};
pub use product::{Header, product_text};
pub use proofs::{doubts, hint_warning, limit, method};
pub use rows::Visit;
pub use story::{Story, tell};
