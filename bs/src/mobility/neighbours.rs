//! What a cell tells its mobiles about other cells, and when it lets them go and measure those.

use dot16_access::ScanGaps;
use dot16_core::NodeId;
use dot16_core::config::{self, CellConfig};
use dot16_mac::Message;
use dot16_mac::message::{NbrAdv, Neighbour, ScanPattern, ScnRsp, Station};
use dot16_phy::numerology::SUPERFRAME;

use crate::mobiles::Mobile;
use crate::outbox::Outbox;

/// The most cells in a neighbour advertisement.
const ADVERTISED: usize = 24;

/// MOB_NBR-ADV, if there are other cells.
pub(crate) fn advertisement(config: &CellConfig) -> Option<Message> {
    let describe = |cell: &config::Neighbour| Neighbour {
        bs_id: cell.id.address(),
        preamble_index: cell.cell_id,
        frequency_khz: (cell.frequency_hz != config.frequency_hz)
            .then_some((cell.frequency_hz / 1e3).round() as u32),
    };
    let neighbours: Vec<_> = config.neighbours.iter().take(ADVERTISED).map(describe).collect();
    (!neighbours.is_empty()).then_some(Message::NbrAdv(NbrAdv { change_count: 0, neighbours }))
}

/// The neighbour that a mobile names.
pub(super) fn identify(config: &CellConfig, named: &Station) -> Option<NodeId> {
    let cell = match *named {
        Station::Index(index) => config.neighbours.get(usize::from(index)),
        Station::Id(address) => config.neighbours.iter().find(|cell| cell.id.address() == address),
    };
    cell.map(|cell| cell.id)
}

/// Gaps fall in the last two frames of a superframe, which carry an S-SCH, and are spread over the period by CID.
pub(super) fn grant_gaps(mobile: &mut Mobile, out: &mut Outbox) {
    let frames = SUPERFRAME as u16;
    let superframe = mobile.cid().0 % (u16::from(ScanGaps::PERIOD) / frames);
    // A mobile's reports come in the frames of its slot's parity, so its gaps take the other.
    let phase = ((superframe + 1) * frames - 1 - mobile.slot % 2) as u8;
    mobile.presence.grant_gaps(ScanGaps { phase });
    let pattern = ScanPattern { duration: 1, interleave: ScanGaps::PERIOD - 1, iterations: u8::MAX };
    mobile.send(&Message::ScnRsp(ScnRsp { pattern, start_frame: phase, ..ScnRsp::default() }), out);
}
