//! The report's `ms` and `group`.

use dot16_core::MobileState;

use crate::declare::{record, words};
use crate::figure::{CELL_NAME, COUNT, DB, DBM, Entries, FAULTS, HZ, INLINE, METRES, MS, PLAIN, US};
use crate::problem::Diagnosis;
use crate::shape::Named;
use crate::statistics::Spread;

words!(MobileState {
    Off = "off",
    Scanning = "scanning",
    Ranging = "ranging",
    Registering = "registering",
    Connected = "connected",
    Handover = "handover",
    Idle = "idle",
});

record! {
    /// One mobile.
    pub struct Mobile {
        /// How far it has come.
        state: MobileState = PLAIN,
        /// The cell that it is registered with.
        serving: Option<String> = CELL_NAME,
        /// Why it has no service.
        diagnosis: Diagnosis = INLINE,
        /// East and north.
        position: Vec<f64> = METRES,
        /// The round trip that it makes up for.
        timing_advance_us: Option<f64> = US,
        /// Its estimate of its own oscillator's error.
        frequency_error_hz: Option<f64> = HZ,
        /// Its mean estimate of the downlink's SINR, per tone and antenna at nominal power.
        dl_sinr_db: Option<f64> = DB.more_is_better(),
        /// The same over the last few frames. Null once nothing has been measured for 250 ms.
        recent_sinr_db: Option<f64> = DB,
        /// The recent SINR of its bursts, as its cell measures it.
        ul_sinr_db: Option<f64> = DB.gauge("ul_sinr_db"),
        /// The level of each neighbouring cell that it detects, against its own cell's.
        neighbours: Named<f64> = DB.each(Entries::Cells),
        /// The power of its last transmission.
        tx_power_dbm: Option<f64> = DBM,
        /// The MCS of its last new downlink burst.
        dl_mcs: Option<u8> = PLAIN,
        /// The MCS of its last new uplink burst.
        ul_mcs: Option<u8> = PLAIN,
        /// PBCH blocks decoded.
        bch_decoded: u64 = COUNT,
        /// PBCH blocks not decoded.
        bch_failed: u64 = FAULTS,
        /// Assignment IEs decoded that were addressed to it.
        assignments: u64 = COUNT,
        /// Ranging codes sent, other than bandwidth requests.
        ranging_codes: u64 = COUNT,
        /// Bandwidth-request codes sent.
        request_codes: u64 = COUNT,
        /// Frames that it slept through between its groups' IEs.
        frames_asleep: u64 = COUNT,
        /// When it first found a cell on the SCH.
        synced_ms: Option<f64> = MS.less_is_better(),
        /// When it first read a BCH.
        bch_ms: Option<f64> = MS.less_is_better(),
        /// When it first completed initial ranging.
        ranged_ms: Option<f64> = MS.less_is_better(),
        /// When it first registered.
        registered_ms: Option<f64> = MS.less_is_better(),
        /// When its flows were first set up.
        connected_ms: Option<f64> = MS.less_is_better(),
        /// Registrations. A handover is not one.
        entries: u64 = COUNT,
        /// Time without service since its first connection, while it was on and not idle.
        outage_ms: f64 = MS.less_is_better().gauge("outage_seconds"),
        /// What befell it.
        mobility: Mobility = INLINE,
    }
}

record! {
    /// The handovers, link losses and outages of one mobile or several.
    pub struct Mobility {
        /// Handovers completed.
        handovers: u64 = COUNT,
        /// Handovers that did not take place.
        failed_handovers: u64 = FAULTS,
        /// Handovers back to the previous cell within 1 s.
        ping_pongs: u64 = FAULTS.counter("ping_pongs"),
        /// The longest interruption in a completed handover: from the last subframe in which the mobile could
        /// exchange user data with the old cell to the first with the new one.
        max_interruption_ms: f64 = MS.less_is_better(),
        /// Times that a mobile gave up a cell that it had, or was entering.
        link_losses: u64 = FAULTS,
        /// The longest time without service, for any cause.
        max_outage_ms: f64 = MS.less_is_better().gauge("max_outage_seconds"),
    }
}

record! {
    /// A group of mobiles.
    pub struct MobileGroup {
        /// How many mobiles it has.
        members: usize = COUNT,
        /// Members in service now.
        connected: usize = COUNT.more_is_better(),
        /// Members that have ever registered.
        entered: usize = COUNT.more_is_better(),
        /// Members with a `problem`.
        unserved: usize = FAULTS,
        /// What befell them.
        mobility: Mobility = INLINE,
        /// The spread of `registered_ms`. A member that never registered is infinitely late.
        registered_ms: Spread = MS.less_is_better(),
        /// The spread of `dl_sinr_db`. A member that is on and has measured no cell is infinitely low.
        dl_sinr_db: Spread = DB.more_is_better(),
    }
}
