//! The product of one program with itself or with another, as IMP.

use super::program::Error;
use super::question::Question;
use crate::explain::{Header, product_text};

impl Question<'_> {
    pub fn product(&self) -> Result<String, Error> {
        let subject = self.subject(&mut self.blank())?;
        let program = &subject.programs[0];
        let header = match self.second {
            None => Header {
                requires: &program.requires,
                declassified: &program.declassified,
                ensures: &program.ensures,
            },
            Some(_) => Header::default(),
        };
        product_text(&subject.goal, &header).map_err(|reason| Error::general(&self.first.name, reason))
    }
}
