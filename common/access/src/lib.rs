//! What a cell and its mobiles agree on above the physical layer: addresses, HARQ timing, feedback, power
//! and connections. Each rule stands here once, and both ends call it.

mod address;
mod air;
mod beams;
mod connections;
mod detail;
mod feedback;
pub mod flow;
mod group;
mod group_sets;
mod handover_policy;
mod periodic;
mod placement;
pub mod power;
mod profile;
pub mod scheduling;

pub use address::{BROADCAST, CodeUse, MASK_FRAMES, purpose_of};
pub use air::Air;
pub use beams::{BandBeam, BeamMeter, BeamReport, LongTerm};
pub use connections::{Arrivals, BearerState, Connections, Receipts, Waiting};
pub use detail::{Detail, selects_bands};
pub use feedback::{FeedbackPlan, Partition, Report, ScanGaps};
pub use group::{Codebooks, GROUP_IDLE_FRAMES, GROUP_MASK, GroupBurst, group_lrus};
pub use group_sets::GroupSets;
pub use handover_policy::{HandoverPolicy, Measurements, cell_handover_policy, mobile_handover_policy};
pub use periodic::{ACIDS, Periodic};
pub use placement::{Placement, Timing, retransmission_row};
pub use profile::{
    DCD_FRAME, DESCRIPTOR_PERIOD, HANDOVER_QUEUE_FRAMES, LOCATION_UPDATE_CYCLES, PAGING_CYCLE, Profile,
    UCD_FRAME, WIDEST_RANGING_SPACING, is_paging_frame, paging_offset,
};
