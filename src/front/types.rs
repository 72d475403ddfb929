//! The variables that debug information describes, as lists of plain fields.

use gimli::{
    AttributeValue, Dwarf, EndianRcSlice, LittleEndian, Reader as _, Unit, UnitOffset, constants as dw,
};

type Reader = EndianRcSlice<LittleEndian>;
type Entry = gimli::DebuggingInformationEntry<Reader>;

/// The most fields of one variable, and the deepest that its type nests.
const MAX_FIELDS: usize = 1 << 12;
const MAX_DEPTH: usize = 16;

/// A number in a variable.
#[derive(Clone, Debug)]
pub struct Field {
    /// As in `.rows[2]`. It is empty for a variable that is one number.
    pub path: String,
    pub offset: u64,
    pub bytes: u64,
    pub is_signed: bool,
    /// The names of its values, if it is of an enumeration.
    pub names: Vec<(i64, String)>,
}

pub struct Variable {
    pub name: String,
    pub line: u64,
    /// That of one with static storage, in its object.
    pub address: Option<u64>,
    pub fields: Vec<Field>,
}

struct Types<'t> {
    dwarf: &'t Dwarf<Reader>,
    unit: &'t Unit<Reader>,
}

fn number(entry: &Entry, attribute: gimli::DwAt) -> Option<u64> {
    entry.attr_value(attribute)?.udata_value()
}

fn type_of(entry: &Entry) -> Option<UnitOffset> {
    if let AttributeValue::UnitRef(offset) = entry.attr_value(dw::DW_AT_type)? { Some(offset) } else { None }
}

impl Types<'_> {
    fn name(&self, entry: &Entry) -> Option<String> {
        let text = self.dwarf.attr_string(self.unit, entry.attr_value(dw::DW_AT_name)?).ok()?;
        Some(text.to_string_lossy().ok()?.into_owned())
    }

    fn children(&self, offset: UnitOffset) -> Option<Vec<Entry>> {
        let mut tree = self.unit.entries_tree(Some(offset)).ok()?;
        let mut nodes = tree.root().ok()?.children();
        let mut children = Vec::new();
        while let Some(node) = nodes.next().ok()? {
            children.push(node.entry().clone());
        }
        Some(children)
    }

    /// The fields of a type, and its size.
    fn fields(&self, offset: UnitOffset, depth: usize) -> Option<(Vec<Field>, u64)> {
        let entry = self.unit.entry(offset).ok().filter(|_| depth < MAX_DEPTH)?;
        let inner = |entry: &Entry| self.fields(type_of(entry)?, depth + 1);
        let within = |fields: &[Field], step: String, start: u64| {
            Vec::from_iter(fields.iter().map(|own| Field {
                path: format!("{step}{}", own.path),
                offset: start.wrapping_add(own.offset),
                ..own.clone()
            }))
        };
        let bytes = number(&entry, dw::DW_AT_byte_size).unwrap_or(self.unit.encoding().address_size.into());
        let mut plain = Field { path: String::new(), offset: 0, bytes, is_signed: false, names: Vec::new() };
        match entry.tag() {
            dw::DW_TAG_structure_type | dw::DW_TAG_class_type => {
                let member = |own: &Entry| {
                    let start = number(own, dw::DW_AT_data_member_location)?;
                    Some(within(&inner(own)?.0, format!(".{}", self.name(own)?), start))
                };
                return Some((
                    self.children(offset)?.iter().filter_map(member).flatten().take(MAX_FIELDS).collect(),
                    bytes,
                ));
            }
            dw::DW_TAG_array_type => {
                let length = |own: &Entry| {
                    number(own, dw::DW_AT_count)
                        .or_else(|| number(own, dw::DW_AT_upper_bound)?.checked_add(1))
                };
                return self.children(offset)?.iter().rev().try_fold(
                    inner(&entry)?,
                    |(fields, size), own| {
                        let elements = (0..length(own)?.min(MAX_FIELDS as u64))
                            .flat_map(|at| within(&fields, format!("[{at}]"), at.wrapping_mul(size)));
                        Some((elements.take(MAX_FIELDS).collect(), size.checked_mul(length(own)?)?))
                    },
                );
            }
            dw::DW_TAG_enumeration_type => {
                let named = |own: &Entry| {
                    Some((own.attr_value(dw::DW_AT_const_value)?.sdata_value()?, self.name(own)?))
                };
                plain.names = self.children(offset)?.iter().filter_map(named).collect();
            }
            dw::DW_TAG_base_type => {
                plain.is_signed =
                    entry.attr_value(dw::DW_AT_encoding) == Some(AttributeValue::Encoding(dw::DW_ATE_signed));
            }
            dw::DW_TAG_pointer_type | dw::DW_TAG_union_type => {}
            _ => return inner(&entry),
        }
        Some((vec![plain], bytes))
    }

    fn address(&self, entry: &Entry) -> Option<u64> {
        let mut operations =
            entry.attr_value(dw::DW_AT_location)?.exprloc_value()?.operations(self.unit.encoding());
        let address = match operations.next().ok()?? {
            gimli::Operation::Address { address } => address,
            gimli::Operation::AddressIndex { index } => self.dwarf.address(self.unit, index).ok()?,
            _ => return None,
        };
        operations.next().ok()?.is_none().then_some(address)
    }
}

/// The variables of a unit that pass a test of their names and addresses.
pub fn variables(
    dwarf: &Dwarf<Reader>,
    unit: &Unit<Reader>,
    is_wanted: &dyn Fn(&str, Option<u64>) -> bool,
) -> Vec<Variable> {
    let types = Types { dwarf, unit };
    let variable = |entry: &Entry| {
        let address = types.address(entry);
        let name = types.name(entry).filter(|name| is_wanted(name, address))?;
        let (fields, _) = types.fields(type_of(entry)?, 0)?;
        Some(Variable { name, line: number(entry, dw::DW_AT_decl_line).unwrap_or(0), address, fields })
    };
    let mut found = Vec::new();
    let mut entries = unit.entries();
    while let Ok(Some(entry)) = entries.next_dfs() {
        found.extend((entry.tag() == dw::DW_TAG_variable).then(|| variable(entry)).flatten());
    }
    found
}
