//! A process of nodes' connections to the mixers.
//!
//! The samples for a mixer to which there is none, or none yet, pass through the channel.

use std::collections::BTreeSet;
use std::io;

use dot16_core::{NodeId, Output};
use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, select_all};

use crate::log;
use crate::socket::ChannelSocket;
use crate::transport::{Dealer, PeerId};
use crate::wire::{self, MixerAddress, MixerHello, Mixing, Parcel, Samples, Up};

enum Route {
    Connecting(LocalBoxFuture<'static, io::Result<Dealer>>),
    Direct(Dealer),
    ThroughChannel,
}

struct Mixer {
    id: PeerId,
    name: String,
    route: Route,
}

impl Mixer {
    /// Waits for a parcel on the direct route. It is safe to cancel.
    async fn receive(&mut self) -> (Parcel, Samples) {
        loop {
            let name = &self.name;
            self.route = match &mut self.route {
                Route::Connecting(attempt) => match attempt.await {
                    Ok(dealer) => {
                        log::info!("samples go straight to and from {name}");
                        Route::Direct(dealer)
                    }
                    Err(error) => {
                        log::warn!("cannot reach {name}, so its samples pass through the channel: {error}");
                        Route::ThroughChannel
                    }
                },
                Route::Direct(dealer) => {
                    match dealer
                        .receive()
                        .await
                        .and_then(|frames| wire::decode(frames).map_err(io::Error::other))
                    {
                        Ok(parcel) => return parcel,
                        // The channel knows whether the mixer is still there, and ends the run if not.
                        Err(error) => log::info!("no more samples go straight to and from {name}: {error}"),
                    }
                    Route::ThroughChannel
                }
                Route::ThroughChannel => std::future::pending().await,
            };
        }
    }
}

async fn connect(MixerAddress { endpoint, key }: MixerAddress, process: PeerId) -> io::Result<Dealer> {
    let attempt = async {
        let mut dealer = Dealer::connect(&endpoint).await?;
        dealer.send(wire::encode(&MixerHello { key, process }, Samples::default()));
        wire::decode::<()>(dealer.receive().await?).map_err(io::Error::other)?;
        Ok(dealer)
    };
    attempt.await.map_err(|error: io::Error| io::Error::other(format!("{endpoint}: {error}")))
}

/// The run's mixers; most runs have none.
#[derive(Default)]
pub struct Mixers {
    mixers: Vec<Mixer>,
    tapped: BTreeSet<NodeId>,
}

impl Mixers {
    /// They are connected to while [`Self::receive`] waits.
    pub fn new(Mixing { process, mixers, tapped }: Mixing) -> Self {
        let mixer = |(id, name, address)| Mixer {
            id,
            name,
            route: Route::Connecting(connect(address, process).boxed_local()),
        };
        Self { mixers: mixers.into_iter().map(mixer).collect(), tapped }
    }

    pub fn is_empty(&self) -> bool {
        self.mixers.is_empty()
    }

    /// Waits for a parcel from any of them. It is safe to cancel.
    pub async fn receive(&mut self) -> (Parcel, Samples) {
        if self.is_empty() {
            return std::future::pending().await;
        }
        select_all(self.mixers.iter_mut().map(|mixer| Box::pin(mixer.receive()))).await.0
    }

    /// Sends every mixer a node's bursts, and leaves in `output` only the samples that the channel needs.
    pub async fn send(&self, round: u64, node: NodeId, output: &mut Output, channel: &mut ChannelSocket) {
        if self.is_empty() || output.bursts.is_empty() {
            return;
        }
        for mixer in &self.mixers {
            let (parcel, samples) =
                Parcel::new(round, node, output.bursts.iter().map(|burst| &burst.samples));
            match &mixer.route {
                // If the connection has gone, the mixer reports the parcel late.
                Route::Direct(dealer) => dealer.send(wire::encode(&parcel, samples)),
                _ => channel.send(&Up::Forward(mixer.id, parcel), samples).await,
            }
        }
        if !self.tapped.contains(&node) {
            output.bursts.iter_mut().for_each(|burst| burst.samples = burst.samples.emptied());
        }
    }
}
