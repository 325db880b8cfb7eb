//! Why a mobile's link with a cell ends.

use dot16_core::Refusal;

/// The text is the reason in `link_lost` and `handover_failed` events.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum LinkEnd {
    #[error("its cell is no longer heard")]
    CellNotHeard,
    #[error("its cell's BCH no longer decodes")]
    BchLost,
    #[error("its cell no longer addresses it")]
    NotAddressed,
    #[error("its cell does not answer its requests")]
    RequestsUnanswered,
    #[error("the target is not heard")]
    TargetNotHeard,
    #[error("the cell does not answer its codes")]
    CodesUnanswered,
    #[error("the cell is full")]
    CellFull,
    #[error("the cell lacks the enhanced UL ACK channel")]
    NoEnhancedAck,
    #[error("the cell refused to register it")]
    RegistrationRefused,
    #[error("the cell refused a flow")]
    FlowRefused,
    #[error("its cell has restarted")]
    Restarted,
    #[error("its cell has released it")]
    Released,
    #[error("a cell changed its configuration")]
    Reconfigured,
    #[error("its paging frames are heard poorly")]
    PoorPaging,
}

/// How a mobile searches after a link's end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Recovery {
    /// It has lost nothing, and only reads a cell's broadcasts again.
    Reselect,
    /// It still hears its cell, and ranges there again.
    SameCell,
    /// It has lost its link, and takes any cell.
    AnyCell,
    /// It was turned away, so it waits and then prefers another cell.
    OtherCell,
}

impl LinkEnd {
    /// Why the cell turned the mobile away, if it did.
    pub fn refusal(self) -> Option<Refusal> {
        match self {
            Self::CellFull => Some(Refusal::CellFull),
            Self::NoEnhancedAck => Some(Refusal::Capabilities),
            Self::RegistrationRefused => Some(Refusal::Registration),
            Self::FlowRefused => Some(Refusal::Flow),
            _ => None,
        }
    }

    pub fn recovery(self) -> Recovery {
        match self {
            Self::Reconfigured | Self::PoorPaging => Recovery::Reselect,
            Self::Restarted | Self::Released => Recovery::SameCell,
            Self::CellNotHeard
            | Self::BchLost
            | Self::NotAddressed
            | Self::RequestsUnanswered
            | Self::TargetNotHeard => Recovery::AnyCell,
            Self::CodesUnanswered
            | Self::CellFull
            | Self::NoEnhancedAck
            | Self::RegistrationRefused
            | Self::FlowRefused => Recovery::OtherCell,
        }
    }
}
