//! The channel descriptors: UCD and DCD.

use super::{Address, PROFILE};
use crate::error::{Error, Result};
use crate::wire::{Reader, Writer};

const INITIAL_CODES: u8 = 150;
const PERIODIC_CODES: u8 = 151;
const REQUEST_CODES: u8 = 152;
const FIRST_CODE: u8 = 155;
const PERM_BASE: u8 = 156;
const SUBCHANNELS: u8 = 158;
const HANDOVER_CODES: u8 = 194;
/// Not in 802.16e, where a mobile that leaves idle mode uses a handover code.
const IDLE_EXIT_CODES: u8 = 241;
/// The bitmap's size in the standard, where only the first 12 bytes are used for AMC subchannels.
const BITMAP_BYTES: usize = 13;
/// The size of the bitmap that also covers subchannels 96 to 191.
const WIDE_BITMAP_BYTES: usize = 24;

const EIRP: u8 = 2;
const TARGET_LEVEL: u8 = 9;
pub(super) const FREQUENCY: u8 = 12;
const BS_ID: u8 = 13;
const PAGING_GROUP: u8 = 35;
const HYSTERESIS: u8 = 51;
const TIME_TO_TRIGGER: u8 = 52;
const RESTART_COUNT: u8 = 154;
/// Not in 802.16e.
const BACKHAUL_ROUND_TRIP: u8 = 242;
/// Not in 802.16e: the milliseconds of a time to trigger beyond the 255 that its own TLV holds.
const FURTHER_TIME_TO_TRIGGER: u8 = 244;
/// Not in 802.16e.
const RANGING_SPACING: u8 = 248;

/// The uplink channel descriptor.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Ucd {
    /// Changes whenever the rest does, but for the back-off windows, which follow the load.
    pub change_count: u8,
    /// For ranging codes.
    pub ranging_backoff: Backoff,
    /// For bandwidth request codes.
    pub request_backoff: Backoff,
    /// How the CDMA codes are shared out.
    pub codes: CodeGroups,
    /// UL_PermBase.
    pub perm_base: u8,
    /// The subchannels in use (TLV 158), in rising order; `None` for all.
    pub subchannels: Option<Vec<u8>>,
    /// See the [module](super).
    pub profile: Vec<u8>,
}

/// The bounds of a binary exponential back-off window, as powers of two.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Backoff {
    /// The first window.
    pub start: u8,
    /// The largest.
    pub end: u8,
}

/// How many CDMA codes serve each purpose. The groups follow one another in this order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CodeGroups {
    /// The number of the first code.
    pub first: u8,
    /// Initial ranging.
    pub initial: u8,
    /// Periodic ranging.
    pub periodic: u8,
    /// Bandwidth requests.
    pub request: u8,
    /// Handover ranging.
    pub handover: u8,
    /// Re-entry from idle mode.
    pub idle_exit: u8,
}

impl Ucd {
    pub(super) fn write(&self, w: &mut Writer) {
        let (ranging, request) = (self.ranging_backoff, self.request_backoff);
        w.bytes(&[self.change_count, ranging.start, ranging.end, request.start, request.end])
            .tlv(INITIAL_CODES, &self.codes.initial)
            .tlv(PERIODIC_CODES, &self.codes.periodic)
            .tlv(REQUEST_CODES, &self.codes.request)
            .tlv(FIRST_CODE, &self.codes.first)
            .tlv(PERM_BASE, &self.perm_base)
            .optional(SUBCHANNELS, self.subchannels.as_deref().map(bitmap))
            .tlv(HANDOVER_CODES, &self.codes.handover)
            .unless_default(IDLE_EXIT_CODES, &self.codes.idle_exit)
            .unless_default(PROFILE, &self.profile);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let change_count = r.byte()?;
        let ranging_backoff = Backoff { start: r.byte()?, end: r.byte()? };
        let request_backoff = Backoff { start: r.byte()?, end: r.byte()? };
        let tlvs = r.tlvs()?;
        Ok(Self {
            change_count,
            ranging_backoff,
            request_backoff,
            codes: CodeGroups {
                first: tlvs.or_default(FIRST_CODE)?,
                initial: tlvs.or_default(INITIAL_CODES)?,
                periodic: tlvs.or_default(PERIODIC_CODES)?,
                request: tlvs.or_default(REQUEST_CODES)?,
                handover: tlvs.or_default(HANDOVER_CODES)?,
                idle_exit: tlvs.or_default(IDLE_EXIT_CODES)?,
            },
            perm_base: tlvs.or_default(PERM_BASE)?,
            subchannels: tlvs.optional::<Vec<u8>>(SUBCHANNELS)?.as_deref().map(subchannels).transpose()?,
            profile: tlvs.or_default(PROFILE)?,
        })
    }
}

/// Subchannel 0 is the least significant bit of the first byte.
fn bitmap(subchannels: &[u8]) -> Vec<u8> {
    let needed = subchannels.iter().max().map_or(0, |&last| usize::from(last / 8) + 1);
    let mut bitmap =
        vec![0; if needed < BITMAP_BYTES { BITMAP_BYTES } else { needed.max(WIDE_BITMAP_BYTES) }];
    for subchannel in subchannels {
        bitmap[usize::from(subchannel / 8)] |= 1 << (subchannel % 8);
    }
    bitmap
}

fn subchannels(bitmap: &[u8]) -> Result<Vec<u8>> {
    (0..bitmap.len() * 8)
        .filter(|bit| bitmap[bit / 8] >> (bit % 8) & 1 == 1)
        .map(|bit| u8::try_from(bit).map_err(|_| Error::TlvLength(SUBCHANNELS)))
        .collect()
}

/// The downlink channel descriptor.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Dcd {
    /// Changes whenever the rest does.
    pub change_count: u8,
    /// The cell's BS ID.
    pub bs_id: Address,
    /// The power that it sends at.
    pub eirp_dbm: i16,
    /// The level at which it wants to receive initial ranging.
    pub target_level_dbm: i16,
    /// Its carrier.
    pub frequency_khz: u32,
    /// How much stronger a neighbour must be for a handover.
    pub hysteresis_db: u8,
    /// For how long.
    pub time_to_trigger_ms: u16,
    /// Its paging group.
    pub paging_group: u16,
    /// Changes whenever the cell restarts, and so forgets its mobiles.
    pub restart_count: u8,
    /// The frames that a message takes over the backhaul to another cell and back.
    pub backhaul_frames: u8,
    /// The time between ranging opportunities, in doublings of the least. It follows the load.
    pub ranging_spacing: u8,
    /// See the [module](super).
    pub profile: Vec<u8>,
}

impl Dcd {
    pub(super) fn write(&self, w: &mut Writer) {
        let time_to_trigger = u8::try_from(self.time_to_trigger_ms).unwrap_or(u8::MAX);
        w.bytes(&[0, self.change_count])
            .tlv(EIRP, &self.eirp_dbm)
            .tlv(TARGET_LEVEL, &self.target_level_dbm)
            .tlv(FREQUENCY, &self.frequency_khz)
            .tlv(BS_ID, &self.bs_id)
            .tlv(PAGING_GROUP, &self.paging_group)
            .tlv(HYSTERESIS, &self.hysteresis_db)
            .tlv(TIME_TO_TRIGGER, &time_to_trigger)
            .unless_default(FURTHER_TIME_TO_TRIGGER, &(self.time_to_trigger_ms - u16::from(time_to_trigger)))
            .unless_default(RESTART_COUNT, &self.restart_count)
            .unless_default(BACKHAUL_ROUND_TRIP, &self.backhaul_frames)
            .unless_default(RANGING_SPACING, &self.ranging_spacing)
            .unless_default(PROFILE, &self.profile);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let [_channel, change_count] = r.array()?;
        let tlvs = r.tlvs()?;
        Ok(Self {
            change_count,
            bs_id: tlvs.required(BS_ID)?,
            eirp_dbm: tlvs.or_default(EIRP)?,
            target_level_dbm: tlvs.or_default(TARGET_LEVEL)?,
            frequency_khz: tlvs.or_default(FREQUENCY)?,
            hysteresis_db: tlvs.or_default(HYSTERESIS)?,
            time_to_trigger_ms: u16::from(tlvs.or_default::<u8>(TIME_TO_TRIGGER)?)
                .saturating_add(tlvs.or_default(FURTHER_TIME_TO_TRIGGER)?),
            paging_group: tlvs.or_default(PAGING_GROUP)?,
            restart_count: tlvs.or_default(RESTART_COUNT)?,
            backhaul_frames: tlvs.or_default(BACKHAUL_ROUND_TRIP)?,
            ranging_spacing: tlvs.or_default(RANGING_SPACING)?,
            profile: tlvs.or_default(PROFILE)?,
        })
    }
}
