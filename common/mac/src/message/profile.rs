//! What the `profile` TLV holds in the messages of network entry. Both ends read and write it here.

/// In the RNG-REQ of a mobile that re-enters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReentryProfile {
    /// The registration whose context it claims: see [`RegistrationProfile::session`].
    pub session: u8,
}

impl ReentryProfile {
    /// The TLV's value.
    pub fn to_bytes(self) -> Vec<u8> {
        vec![self.session]
    }

    /// Reads the TLV's value, unless it is too short.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Some(Self { session: *bytes.first()? })
    }
}

/// In the RNG-RSP that gives a mobile its basic CID.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AdmissionProfile {
    /// Its turn on the fast-feedback channels.
    pub feedback_slot: u16,
}

impl AdmissionProfile {
    /// The TLV's value.
    pub fn to_bytes(self) -> Vec<u8> {
        self.feedback_slot.to_be_bytes().into()
    }

    /// Reads the TLV's value, unless it is too short.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Some(Self { feedback_slot: u16::from_be_bytes(*bytes.first_chunk()?) })
    }
}

/// In REG-REQ.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RegistrationProfile {
    /// Tells this registration's context from that of the mobile's earlier ones.
    pub session: u8,
    /// How many flows the mobile will ask for.
    pub flows: u16,
}

impl RegistrationProfile {
    /// The TLV's value.
    pub fn to_bytes(self) -> Vec<u8> {
        let [high, low] = self.flows.to_be_bytes();
        vec![self.session, high, low]
    }

    /// Reads the TLV's value, unless it is too short.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let &[session, high, low] = bytes.first_chunk()?;
        Some(Self { session, flows: u16::from_be_bytes([high, low]) })
    }
}
