//! A mobile's receiver without the mobile: it reads what a recording's strongest cell broadcasts.

use dot16_dsp::{Iq, IqBlock, Kernel, Mixer, Sample};
use dot16_mac::{Cid, Message};
use dot16_phy::acquire::{Acquirer, Lock, Progress};
use dot16_phy::numerology::{Bandwidth, SUPERFRAME};
use dot16_phy::sync::Sighting;

use crate::phy::{Bch, CellReceiver};

/// Something that a [`Monitor`] found.
#[derive(Debug, Clone)]
pub enum Heard {
    /// It has read a cell's BCH, and follows the cell from here.
    Cell(Lock),
    /// The cells whose S-SCH it sees beside that one's, strongest first and that one included.
    Survey(Vec<Sighting>),
    /// It has read a PBCH of that cell, or failed to.
    Pbch {
        /// The frame's number.
        frame: u32,
        /// Whether it decoded.
        decoded: bool,
    },
    /// It has read a broadcast message.
    Message {
        /// The frame's number.
        frame: u32,
        /// When the frame began.
        at: Sample,
        /// The connection.
        cid: Cid,
        /// The message.
        message: Message,
    },
    /// It has lost the cell, and searches again.
    Lost,
}

/// Runs a mobile's receiver on samples of two antennas that it cannot retune.
pub struct Monitor {
    front_end: Bandwidth,
    acquirer: Acquirer,
    following: Option<Following>,
}

struct Following {
    receiver: CellReceiver,
    heard: Vec<IqBlock>,
    surveyed: bool,
}

impl Monitor {
    /// A monitor for samples at the rate of `front_end`.
    pub fn new(front_end: Bandwidth) -> Self {
        Self { front_end, acquirer: Acquirer::new(front_end, 0.0), following: None }
    }

    /// Takes the next samples, in time order. A block should be no longer than a frame.
    pub fn feed(&mut self, block: &IqBlock) -> Vec<Heard> {
        let mut found = Vec::new();
        if self.following.is_none() {
            let Progress::Acquired(lock) = self.acquirer.feed(std::slice::from_ref(block)) else {
                return found;
            };
            let receiver = CellReceiver::locked(&lock, 0.0, block.start);
            self.following = Some(Following { receiver, heard: Vec::new(), surveyed: false });
            found.push(Heard::Cell(lock));
        }
        let Some(following) = &mut self.following else { return found };
        following.heard.push(block.clone());
        while following.receiver.tracker().end() <= block.end() {
            if !following.read_frame(self.front_end, &mut found) {
                found.push(Heard::Lost);
                self.following = None;
                break;
            }
        }
        found
    }
}

impl Following {
    /// Says whether the cell is still there.
    fn read_frame(&mut self, front_end: Bandwidth, found: &mut Vec<Heard>) -> bool {
        let frame = self.receiver.tracker().frame().get();
        let at = self.receiver.tracker().start();
        self.receiver.hear([self.retuned(front_end)]);
        let reading = self.receiver.load();
        let bch = self.receiver.check_bch();
        found.extend(bch.map(|bch| Heard::Pbch { frame, decoded: bch != Bch::Failed }));
        if reading.present && !self.surveyed && frame % SUPERFRAME >= 2 {
            found.push(Heard::Survey(self.receiver.survey()));
            self.surveyed = true;
        }
        let messages = self.receiver.read_broadcasts().into_iter();
        found.extend(messages.map(|(cid, message)| Heard::Message { frame, at, cid, message }));
        self.receiver.advance(1);
        self.heard.retain(|block| block.end() > self.receiver.tracker().start());
        self.receiver.check_presence().is_ok() && bch != Some(Bch::Changed)
    }

    /// The awaited frame as a radio tuned to the cell would have heard it.
    fn retuned(&self, front_end: Bandwidth) -> IqBlock {
        let tracker = self.receiver.tracker();
        let start = tracker.start();
        let len = (tracker.end() - start) as usize;
        let mixer =
            Mixer::new(Kernel::best(), 0.0, -tracker.offset_hz() / f64::from(front_end.sample_rate()));
        let mut samples = vec![Iq::ZERO; 2 * len];
        for (antenna, samples) in samples.chunks_exact_mut(len).enumerate() {
            self.heard.iter().for_each(|block| block.read(antenna, start, samples));
            mixer.clone().shift(samples);
        }
        IqBlock::pack(start, 0b11, &samples)
    }
}
