//! The radio medium.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{OnceLock, mpsc};

use dot16_core::NodeId;
use dot16_core::world::{LinkOverride, LinkTrace, Position, Strength, World, WorldChange};
use dot16_dsp::{IqBlock, Kernel, Mixer, Sample, Word};

use crate::interferer::{self, Emitter};
use crate::links::Links;
use crate::profile::Profiles;
use crate::propagation::{delay, distance};
use crate::receiver::{Listening, Receiver};
use crate::scene::{Scene, Signal};
use crate::station::{Oscillator, Station};
use crate::{Activity, Air, Heard};

/// A burst is forgotten once it has passed every radio, or has gone this far.
const HORIZON_M: f64 = 1e6;
/// A thread is started for each this many samples of an antenna and a signal: about a millisecond of work.
const WORK_PER_THREAD: usize = 4_000_000;
/// Noise and packing cost about as much as this many signals.
const SIGNALS_PER_WINDOW: usize = 2;

/// One radio's listening in a round.
struct Job {
    station: usize,
    windows: Vec<Listening>,
    gaps: Vec<Listening>,
}

/// Delays, fades and sums every burst into every window, and adds noise.
pub struct Medium {
    scene: Scene,
    index: BTreeMap<NodeId, usize>,
    emitters: Vec<Emitter>,
    /// With the links that still follow them.
    link_traces: Vec<LinkTrace>,
    /// For each radio, whether this medium works out what it hears.
    served: Vec<bool>,
    /// The listening of the round that is open.
    jobs: Vec<Job>,
    receivers: Vec<Receiver>,
    spare: Vec<Vec<Word>>,
    refused: u64,
}

impl Medium {
    /// The medium of `world`, at time 0.
    pub fn new(world: World) -> Self {
        let radios = world.radios.iter().cloned().chain(world.interferers.iter().map(interferer::radio));
        let stations: Vec<_> = radios.map(|radio| Station::new(&world, radio)).collect();
        let threads = match world.tuning.threads {
            0 => std::thread::available_parallelism().map_or(1, usize::from),
            threads => threads.min(world.radios.len().max(1)),
        };
        let links = world.links.clone();
        let mut medium = Self {
            index: world.radios.iter().enumerate().map(|(index, radio)| (radio.id, index)).collect(),
            emitters: world.interferers.iter().map(Emitter::new).collect(),
            link_traces: world.link_traces.clone(),
            served: vec![true; world.radios.len()],
            receivers: std::iter::repeat_with(Receiver::default).take(threads).collect(),
            jobs: Vec::new(),
            spare: Vec::new(),
            refused: 0,
            scene: Scene {
                kernel: Kernel::best(),
                round: 0..0,
                links: Links::new(world.seed, &stations),
                stations,
                profiles: Profiles::new(world.sample_rate, &world.profiles),
                signals: Vec::new(),
                world,
            },
        };
        for link in &links {
            medium.refused += u64::from(medium.set_link(link).is_none());
        }
        medium
    }

    /// Works out only what the radios for which `serves` holds hear.
    ///
    /// Media that are each given every round's whole [`Air`] together return exactly what one medium would.
    pub fn serve_only(&mut self, serves: impl Fn(NodeId) -> bool) {
        self.served = self.scene.world.radios.iter().map(|radio| serves(radio.id)).collect();
    }

    /// The world as it was at the start.
    pub fn world(&self) -> &World {
        &self.scene.world
    }

    /// Where every radio was at the end of the last round.
    pub fn positions(&self) -> Vec<(NodeId, Position)> {
        self.index
            .iter()
            .map(|(node, index)| (*node, self.scene.stations[*index].fixes[1].position))
            .collect()
    }

    /// How many bursts, windows and changes made no sense and were ignored.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    /// Runs one round, and returns what each listening radio heard, in order of identity.
    pub fn run(&mut self, air: &Air) -> Vec<Heard> {
        self.open(air);
        let mut all = Vec::new();
        self.hear(|heard| all.push(heard));
        all.sort_by_key(|heard| heard.node);
        all
    }

    /// Puts a round's bursts on the air. Returns the radios that [`Self::hear`] then serves, in order of identity.
    pub(crate) fn open(&mut self, air: &Air) -> Vec<NodeId> {
        self.begin(air);
        let mut radios: Vec<&Activity> = air.radios.iter().collect();
        radios.sort_by_key(|activity| activity.node);
        radios.dedup_by_key(|activity| activity.node);
        self.refused += (air.radios.len() - radios.len()) as u64;
        self.jobs = radios.into_iter().filter_map(|activity| self.take_in(activity)).collect();
        for index in 0..self.emitters.len() {
            let (world, station) = (&self.scene.world, self.scene.world.radios.len() + index);
            if let Some(block) = self.emitters[index].emit(world.seed, &world.interferers[index], &air.span) {
                self.send(station, block.start, &block, self.scene.stations[station].oscillator);
            }
        }
        self.scene.links.refresh(&self.scene.world, &self.scene.stations, air.span.start);
        self.jobs.iter().map(|job| self.scene.stations[job.station].radio.id).collect()
    }

    /// Changes the world, moves the radios and forgets the bursts that can no longer arrive.
    fn begin(&mut self, air: &Air) {
        for change in &air.changes {
            let done = match change {
                WorldChange::SetLink(link) => {
                    self.link_traces.iter_mut().for_each(|trace| trace.yield_to(link));
                    self.set_link(link)
                }
                WorldChange::Move { node, position } => (self.index.get(node))
                    .filter(|_| position.iter().all(|metres| metres.is_finite()))
                    .map(|index| self.scene.stations[*index].mover.place(*position)),
            };
            self.refused += u64::from(done.is_none());
        }
        let middle_s = air.span.start.midpoint(air.span.end) as f64 / f64::from(self.scene.world.sample_rate);
        for link in Vec::from_iter(self.link_traces.iter().flat_map(|trace| trace.overrides(middle_s))) {
            self.refused += u64::from(self.set_link(&link).is_none());
        }
        let scene = &mut self.scene;
        scene.round = air.span.clone();
        let seconds =
            [air.span.start, air.span.end].map(|time| time as f64 / f64::from(scene.world.sample_rate));
        let (mut low, mut high) = ([f64::MAX; 2], [f64::MIN; 2]);
        for station in &mut scene.stations {
            station.fixes = seconds.map(|seconds| station.mover.advance(seconds));
            for (axis, metres) in station.fixes[0].position.into_iter().enumerate() {
                (low[axis], high[axis]) = (low[axis].min(metres), high[axis].max(metres));
            }
        }
        let echo =
            delay(&scene.world, distance(low, high).min(HORIZON_M)) + scene.profiles.spread() as Sample;
        for signal in scene.signals.extract_if(.., |signal| signal.span.end + echo <= air.span.start) {
            self.spare.extend(signal.antennas.into_iter().map(|(_, words)| words));
        }
    }

    fn set_link(&mut self, link: &LinkOverride) -> Option<()> {
        let (a, b) = (*self.index.get(&link.between[0])?, *self.index.get(&link.between[1])?);
        let defined = link.strength.is_none_or(|(Strength::LossDb(db) | Strength::SnrDb(db))| !db.is_nan());
        (a != b && defined).then(|| self.scene.links.set([a, b], link))
    }

    /// Tunes a radio through its round and puts its bursts on the air. Returns its listening, if that is wanted.
    fn take_in(&mut self, activity: &Activity) -> Option<Job> {
        let Some(&station) = self.index.get(&activity.node) else {
            self.refused += 1;
            return None;
        };
        let (round, radio) = (self.scene.round.clone(), &self.scene.stations[station]);
        let (offset, antennas) = (radio.radio.clock_offset, radio.antennas);
        let on_run_clock =
            |span: Range<Sample>| span.start.saturating_sub(offset)..span.end.saturating_sub(offset);
        let bursts = activity.bursts.iter().map(|burst| {
            (on_run_clock(burst.samples.start..burst.samples.end()), burst.frequency_hz, Some(&burst.samples))
        });
        let windows = activity.windows.iter().map(|window| {
            let span = on_run_clock(window.span.clone());
            (span.start.max(round.start)..span.end.min(round.end), window.frequency_hz, None)
        });
        let mut uses: Vec<_> = bursts.chain(windows).collect();
        uses.sort_by_key(|(span, ..)| span.start);

        let mut job = Job { station, windows: Vec::new(), gaps: Vec::new() };
        let (mut listened, mut oscillator) = (round.start, radio.oscillator);
        for (span, frequency_hz, block) in uses {
            let fits = block.is_none_or(|block| {
                round.contains(&span.start) && usize::from(block.antenna_mask()) >> antennas == 0
            });
            let span = if block.is_some() { span } else { span.start.max(listened)..span.end };
            if !(fits && frequency_hz.is_normal() && frequency_hz > 0.0) {
                self.refused += 1;
            } else if !span.is_empty() {
                let tuned = self.scene.stations[station].tune(&self.scene.world, span.start, frequency_hz);
                if let Some(block) = block {
                    self.send(station, span.start, block, tuned);
                } else {
                    job.gaps.push(Listening { span: listened..span.start, oscillator });
                    (listened, oscillator) = (span.end, tuned);
                    job.windows.push(Listening { span, oscillator });
                }
            }
        }
        job.gaps.push(Listening { span: listened..round.end, oscillator });
        job.gaps.retain(|gap| activity.fill_gaps && !gap.span.is_empty());
        (self.served[station] && job.windows.len() + job.gaps.len() > 0).then_some(job)
    }

    fn send(&mut self, sender: usize, start: Sample, block: &IqBlock, oscillator: Oscillator) {
        let (mixer, margin) = (oscillator.up(self.scene.kernel, start), self.scene.margin());
        let (mut power_mw, mut antennas) = (0.0, Vec::new());
        for antenna in (0..8).filter(|antenna| block.antenna_mask() >> antenna & 1 == 1) {
            let mut words = self.spare.pop().unwrap_or_default();
            power_mw += f64::from(mixer.clone().unpack(block, antenna, margin, &mut words));
            antennas.push((antenna, words));
        }
        let peak = f64::from(block.scale()) * f64::from(i16::MAX);
        let span = start..start + block.len() as Sample;
        self.scene.stations[sender].last_sent = Some(start);
        self.scene.signals.push(Signal {
            sender,
            span,
            carrier_hz: oscillator.carrier_hz,
            power_mw,
            density_mw: OnceLock::new(),
            peak,
            scale: Mixer::unpacked_scale(block),
            antennas,
        });
    }

    /// Shares the jobs among threads, and calls `take` on this one with each result, which depends on the scene alone.
    pub(crate) fn hear(&mut self, mut take: impl FnMut(Heard)) {
        let (scene, jobs, next) = (&self.scene, &self.jobs, AtomicUsize::new(0));
        let claimed = || std::iter::from_fn(|| jobs.get(next.fetch_add(1, Ordering::Relaxed)));
        let threads =
            (jobs.iter().map(|job| job.work(scene)).sum::<usize>() / WORK_PER_THREAD).min(jobs.len());
        let Some((own, others)) = self.receivers.split_first_mut() else { return };
        std::thread::scope(|scope| {
            let (done, results) = mpsc::channel();
            for receiver in others.iter_mut().take(threads.saturating_sub(1)) {
                let done = done.clone();
                let work = move || claimed().try_for_each(|job| done.send(job.run(scene, receiver)).ok());
                // If a thread cannot be started, the others take its share.
                let _ = std::thread::Builder::new().spawn_scoped(scope, work);
            }
            drop(done);
            for job in claimed() {
                take(job.run(scene, own));
                results.try_iter().for_each(&mut take);
            }
            results.into_iter().for_each(take);
        });
    }
}

impl Job {
    fn work(&self, scene: &Scene) -> usize {
        let samples: Sample = self.windows.iter().map(|window| window.span.end - window.span.start).sum();
        samples as usize * scene.stations[self.station].antennas * (scene.signals.len() + SIGNALS_PER_WINDOW)
    }

    fn run(&self, scene: &Scene, receiver: &mut Receiver) -> Heard {
        let mut digest = 0;
        let mut blocks = Vec::with_capacity(self.windows.len());
        for window in &self.windows {
            let block = receiver.hear(scene, self.station, window);
            digest = block.digest(digest).max(1);
            blocks.push(block);
        }
        let gaps = self.gaps.iter().map(|gap| receiver.hear(scene, self.station, gap)).collect();
        Heard { node: scene.stations[self.station].radio.id, blocks, digest, gaps }
    }
}
