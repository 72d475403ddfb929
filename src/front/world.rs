//! What a compiled harness is given, whatever its machine.

#[derive(Clone, Debug, Default)]
pub struct World {
    /// With its own name first.
    pub arguments: Vec<String>,
    /// Whether the system's random bytes are secret, and whether memory is until it is written.
    pub poisons_random: bool,
    pub poisons_unset: bool,
    /// The world of the reports that record no `event` and no `guesses`: there is no `argv[0]` and no
    /// `/dev/urandom`, and an allocation is no event.
    pub is_bare: bool,
}
