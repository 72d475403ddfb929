//! Places in files.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A message about a place in a file. Lines and columns start at 1, and columns count code points.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Located {
    /// The file, if it is not the result's first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// The first line.
    pub line: usize,
    /// The first column.
    pub column: usize,
    /// The last line.
    pub end_line: usize,
    /// The column after the last.
    pub end_column: usize,
    /// What happens there.
    pub message: String,
}
