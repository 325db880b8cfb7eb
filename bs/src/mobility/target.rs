//! The new cell's part in a handover: it keeps a code for the mobile, and takes over its context.

use dot16_access::MASK_FRAMES;
use dot16_core::{DropReason, FrameCount, NodeId};

use crate::backhaul::Backhaul;
use crate::frame::Frame;
use crate::mobiles::{Context, Mobile, Mobiles, PARKED_FRAMES};
use crate::outbox::Outbox;

/// Frames for which a dedicated code is kept.
const RESERVED_FRAMES: u32 = 60;

/// A mobile that another cell sends.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Arrival {
    pub mobile: NodeId,
    pub from: NodeId,
}

/// A dedicated code, and whom it is kept for.
struct Reservation {
    arrival: Arrival,
    code: u8,
    until: FrameCount,
}

#[derive(Default)]
pub(crate) struct HandoverTarget {
    reservations: Vec<Reservation>,
}

impl HandoverTarget {
    /// Answers a cell that asks whether it may send a mobile.
    pub fn reserve(&mut self, arrival: Arrival, frame: Frame, mobiles: &Mobiles) -> Backhaul {
        self.reservations.retain(|kept| kept.arrival.mobile != arrival.mobile);
        let coming =
            self.reservations.iter().filter(|kept| mobiles.get(kept.arrival.mobile).is_none()).count();
        let has_room = mobiles.iter().len() + coming < frame.config.capacity.into();
        let mut codes = frame.air.profile.dedicated_codes();
        match codes.find(|&code| self.reservations.iter().all(|kept| kept.code != code)) {
            Some(code) if has_room => {
                self.reservations.push(Reservation { arrival, code, until: frame.count + RESERVED_FRAMES });
                Backhaul::Accept { cell_id: frame.config.cell_id, code, system: frame.air.to_bytes() }
            }
            _ => Backhaul::Refuse,
        }
    }

    /// The mobile for which a dedicated code that has just been heard is kept.
    pub fn hear_code(&mut self, code: u8, now: FrameCount) -> Option<Arrival> {
        let reservation = self.reservations.iter_mut().find(|kept| kept.code == code)?;
        reservation.until = now + MASK_FRAMES;
        Some(reservation.arrival)
    }

    /// Takes over a context, which waits here for its mobile.
    pub fn take_context(
        &self,
        mobile: NodeId,
        mut context: Context,
        now: FrameCount,
        mobiles: &mut Mobiles,
        out: &mut Outbox,
    ) {
        let has_entered_afresh = |mobile: &Mobile| {
            mobile.context.session != context.session && now.since(mobile.presence.admitted()) < PARKED_FRAMES
        };
        if mobiles.get(mobile).is_some_and(has_entered_afresh) {
            return context.close(DropReason::LinkLost, out);
        }
        mobiles.release(mobile, DropReason::LinkLost, "another cell had a newer context", out);
        context.ingress.expect_forwarding();
        mobiles.park(mobile, context, now);
        out.count().handovers_in += 1;
    }

    pub fn tick(&mut self, now: FrameCount) {
        self.reservations.retain(|kept| kept.until > now);
    }
}
