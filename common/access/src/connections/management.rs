//! A mobile's basic and primary management connections. Each cell begins them afresh.

use dot16_mac::{Cid, ConnectionConfig, DropReason, Message, Pdu, Receipt, Receiver, Sender};

/// The basic connection, then the primary one.
pub(super) const MANAGEMENT: usize = 2;

#[derive(Debug, Clone)]
pub(super) struct Management {
    senders: [Sender; MANAGEMENT],
    receivers: [Receiver; MANAGEMENT],
    /// Whether a message is on its way that is not ARQ's, and so would be missed.
    has_vital: bool,
}

impl Default for Management {
    /// Those of a context that has no CID.
    fn default() -> Self {
        Self::new(Cid::INITIAL_RANGING)
    }
}

impl Management {
    pub fn new(basic: Cid) -> Self {
        let (config, cids) = (ConnectionConfig::unacknowledged(), [basic, basic.primary()]);
        Self {
            senders: cids.map(|cid| Sender::new(cid, config)),
            receivers: cids.map(|cid| Receiver::new(cid, config)),
            has_vital: false,
        }
    }

    pub fn basic_cid(&self) -> Cid {
        self.senders[0].cid()
    }

    pub fn send(&mut self, message: &Message, now: u32) -> Cid {
        let primary = matches!(
            message,
            Message::RegReq(_)
                | Message::RegRsp(_)
                | Message::DsaReq(_)
                | Message::DsaRsp(_)
                | Message::DsaAck(_)
                | Message::NbrAdv(_)
        );
        self.has_vital |= !matches!(message, Message::ArqFeedback(_) | Message::ArqDiscard(_));
        let sender = &mut self.senders[usize::from(primary)];
        sender.push(message.encode().into(), now);
        sender.cid()
    }

    pub fn tick(&mut self, now: u32) {
        self.receivers.iter_mut().for_each(|receiver| receiver.tick(now));
        for sender in &mut self.senders {
            sender.tick(now);
            // A message that HARQ gave up on goes again, which is far quicker than its sender's timer.
            let lost = sender.take_dropped().into_iter().filter(|lost| lost.reason == DropReason::Harq);
            lost.for_each(|lost| sender.push(lost.sdu, now));
        }
        self.has_vital &= !self.is_idle();
    }

    pub fn basic(&self) -> &Sender {
        &self.senders[0]
    }

    pub fn backlog(&self) -> usize {
        self.senders.iter().map(Sender::backlog).sum()
    }

    pub fn least_room(&self) -> usize {
        self.senders.iter().map(Sender::least_room).max().unwrap_or(0)
    }

    pub fn has_vital(&self) -> bool {
        self.has_vital
    }

    pub fn is_idle(&self) -> bool {
        self.senders.iter().all(Sender::is_idle)
    }

    /// Fills `burst` up to the length `end`.
    pub fn fill(&mut self, end: usize, burst: &mut Vec<u8>, now: u32) -> [Receipt; MANAGEMENT] {
        self.senders.each_mut().map(|sender| sender.fill(end - burst.len(), burst, now))
    }

    pub fn sender_mut(&mut self, index: usize) -> &mut Sender {
        &mut self.senders[index]
    }

    /// Takes in a PDU, and says whether it was of these connections.
    pub fn accept(&mut self, pdu: &Pdu, now: u32) -> bool {
        let receiver = self.receivers.iter_mut().find(|receiver| receiver.cid() == pdu.cid);
        receiver.map(|receiver| receiver.accept(pdu, now)).is_some()
    }

    /// The next message that can be read, and its connection.
    pub fn pop(&mut self) -> Option<(Cid, Message)> {
        loop {
            let (cid, sdu) = self.receivers.iter_mut().find_map(|end| Some((end.cid(), end.pop()?)))?;
            if let Ok(message) = Message::decode(&sdu) {
                return Some((cid, message));
            }
        }
    }
}
