//! The new cell's part in a handover: it keeps a code for the mobile, and takes over its context.

use std::collections::VecDeque;

use dot16_access::{HANDOVER_QUEUE_FRAMES, MASK_FRAMES};
use dot16_core::{DropReason, FrameCount, NodeId};

use crate::backhaul::Backhaul;
use crate::context::Context;
use crate::frame::Frame;
use crate::mobiles::{Mobile, Mobiles};
use crate::outbox::Outbox;

/// Frames for which a dedicated code is kept, beside the backhaul's own delays.
const RESERVED_FRAMES: u32 = 80;

/// A mobile that another cell sends.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Arrival {
    pub mobile: NodeId,
    pub session: u8,
    pub from: NodeId,
}

/// A place in the cell, whom it is kept for, and its dedicated code if it has one.
struct Reservation {
    arrival: Arrival,
    code: Option<u8>,
    since: FrameCount,
    until: FrameCount,
}

#[derive(Default)]
pub(crate) struct HandoverTarget {
    reservations: Vec<Reservation>,
    /// Those that wait for a code, and since when.
    queue: VecDeque<(Arrival, FrameCount)>,
}

impl HandoverTarget {
    /// Answers a cell that asks whether it may send a mobile.
    pub fn reserve(&mut self, arrival: Arrival, frame: Frame, mobiles: &Mobiles, out: &mut Outbox) {
        // One that asks again may still be acting on the first answer, so it keeps its code.
        let earlier = self.reservations.extract_if(.., |kept| kept.arrival.mobile == arrival.mobile).next();
        self.queue.retain(|(queued, _)| queued.mobile != arrival.mobile);
        let expected =
            self.reservations.iter().map(|kept| &kept.arrival).chain(self.queue.iter().map(|(it, _)| it));
        let coming = expected.filter(|expected| mobiles.get(expected.mobile).is_none()).count();
        let present = mobiles.iter().filter(|mobile| mobile.id != arrival.mobile).count();
        let code = earlier
            .and_then(|kept| kept.code)
            .or_else(|| self.free_code(frame).filter(|_| self.queue.is_empty()));
        if present + coming >= frame.config.capacity.min(frame.air.feedback_slots()).into() {
            out.mail(arrival.from, Backhaul::Refuse.about(arrival.mobile));
        } else if code.is_some() {
            self.accept(arrival, code, frame, out);
        } else {
            self.queue.push_back((arrival, frame.count));
            out.mail(arrival.from, Backhaul::Queued.about(arrival.mobile));
        }
    }

    fn free_code(&self, frame: Frame) -> Option<u8> {
        frame
            .air
            .profile
            .dedicated_codes()
            .find(|&code| self.reservations.iter().all(|kept| kept.code != Some(code)))
    }

    fn accept(&mut self, arrival: Arrival, code: Option<u8>, frame: Frame, out: &mut Outbox) {
        let until = frame.count + RESERVED_FRAMES + frame.round_trip();
        self.reservations.push(Reservation { arrival, code, since: frame.count, until });
        let answer = Backhaul::Accept { cell_id: frame.config.cell_id, code, system: frame.air.to_bytes() };
        out.mail(arrival.from, answer.about(arrival.mobile));
    }

    /// Whether a dedicated code may come.
    pub fn awaits_code(&self) -> bool {
        self.reservations.iter().any(|kept| kept.code.is_some())
    }

    /// The mobile for which a dedicated code that has just been heard is kept.
    pub fn hear_code(&mut self, code: u8, now: FrameCount) -> Option<Arrival> {
        let reservation = self.reservations.iter_mut().find(|kept| kept.code == Some(code))?;
        reservation.until = reservation.until.max(now + MASK_FRAMES);
        Some(reservation.arrival)
    }

    /// Takes over a context, which waits here for its mobile. Of two contexts for one mobile the later in use stays.
    pub fn take_context(
        &self,
        mobile: NodeId,
        context: Context,
        now: FrameCount,
        mobiles: &mut Mobiles,
        out: &mut Outbox,
    ) {
        let is_in_use = mobiles.get(mobile).is_none_or(|mobile| mobile.presence.has_been_heard());
        if is_in_use && mobiles.context(mobile).is_some_and(|own| own.last_seen.is_after(context.last_seen)) {
            return context.close(DropReason::LinkLost, out);
        }
        mobiles.release(mobile, DropReason::LinkLost, "another cell had a newer context", out);
        mobiles.park(mobile, context, now);
        mobiles.take_early(mobile, now, out);
        out.count().handovers_in += 1;
    }

    /// Frees the codes of those that have arrived or will not, and gives them to those that wait.
    pub fn tick(&mut self, frame: Frame, mobiles: &Mobiles, out: &mut Outbox) {
        self.reservations.retain(|kept| {
            let has_arrived =
                |it: &Mobile| it.presence.admitted() >= kept.since && it.presence.has_been_heard();
            kept.until > frame.count && !mobiles.get(kept.arrival.mobile).is_some_and(has_arrived)
        });
        while let Some(&(arrival, since)) = self.queue.front() {
            let code = self.free_code(frame);
            if code.is_none() && frame.count.since(since) < HANDOVER_QUEUE_FRAMES {
                break;
            }
            self.queue.pop_front();
            self.accept(arrival, code, frame, out);
        }
    }
}
