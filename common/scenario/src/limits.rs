//! The most that a scenario may hold. Each is checked before the memory for it is taken.

/// Bytes in a scenario file.
pub const SCENARIO_BYTES: u64 = 2 << 20;
/// Bytes in a trace file, unpacked.
pub const TRACE_BYTES: u64 = 2 << 30;
/// Bytes in a trace that is not streamed: one in UTF-16, or from a pipe.
pub const WHOLE_TRACE_BYTES: u64 = 32 << 20;
/// Levels of XML elements within each other.
pub const XML_NESTING: usize = 32;
/// A scenario's own profiles.
pub const PROFILES: usize = 64;
/// Taps in a profile.
pub const TAPS: usize = 64;
/// Bytes in a row of a trace, or in one tag, text or comment of XML.
pub const TRACE_LINE_BYTES: usize = 64 << 10;
/// Bytes in the values of a table that every cell inherits, such as `[air]`.
pub const INHERITED_BYTES: usize = 4 << 10;
/// Points in all routes and traces together, counted for each mobile that follows them.
pub const POINTS: usize = 1_000_000;
/// Levels of lists and tables within each other.
pub const NESTING: usize = 8;
/// Characters in a name.
pub const NAME_CHARS: usize = 64;
/// Cells, those of relays included.
pub const CELLS: usize = 256;
/// Mobiles.
pub const MOBILES: usize = 10_000;
/// Flows.
pub const FLOWS: usize = 40_000;
/// Flows of one mobile. A ping and a TUN device count twice.
pub const FLOWS_PER_MOBILE: usize = 16;
/// Scripted events, counted for each node that they act on; and likewise overridden links.
pub const EVENTS: usize = 100_000;
/// Checks.
pub const CHECKS: usize = 1000;
