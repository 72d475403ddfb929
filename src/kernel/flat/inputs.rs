//! What a run takes from outside.

/// Where the bytes of an input come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The harness marks them.
    Mark,
    Random,
    Clock,
    /// The pattern that memory has until it is written.
    Unset,
}

/// The bytes of each secret input, and of each public one, in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Inputs {
    pub secret: Vec<Vec<u8>>,
    pub public: Vec<Vec<u8>>,
}

impl Inputs {
    pub fn of_kind(&self, is_secret: bool) -> &[Vec<u8>] {
        if is_secret { &self.secret } else { &self.public }
    }

    /// The bytes that it has for a request, which may be too few or too many.
    pub fn bytes(&self, request: Request) -> Vec<u8> {
        self.of_kind(request.is_secret).get(request.number).map_or_else(Vec::new, Vec::clone)
    }
}

/// A run's call for an input.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub is_secret: bool,
    pub source: Source,
    /// How many inputs of its kind came before it, without those of turns that were leapt over.
    pub number: usize,
    /// How many of either kind came before it, with those.
    pub position: u64,
    /// The context and the site of the call.
    pub call: (u64, super::sight::Site),
    /// What the memory holds until then. The input is as long.
    pub stored: &'a [u8],
}

/// Gives a run its inputs. Bytes that are missing are 0.
pub type Supply<'a> = &'a dyn Fn(Request) -> Vec<u8>;
