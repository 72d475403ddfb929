//! Prints a [`Product`] as IMP. It assumes the pre-relation, makes both runs, and asserts that they agree.

mod commands;
mod expressions;
mod names;
mod relations;

use crate::kernel::core::Goal;
use crate::search::Product;
use names::Printer;

pub use relations::Header;

pub fn product_text(goal: &Goal, header: &Header) -> Result<String, String> {
    let mut printer = Printer::new(goal, header.ensures);
    printer.assume_start(header)?;
    printer.joints(&Product::of(goal).body);
    printer.assert_agreement(header);
    let body = std::mem::take(&mut printer.text);
    printer.procedures();
    Ok(format!(
        "{}{}\n{}\n",
        printer.declarations.concat(),
        printer.text,
        body.trim_end().trim_end_matches(';')
    ))
}
