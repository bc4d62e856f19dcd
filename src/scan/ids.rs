//! Indices into a [`Plan`](super::Plan). Each kind has its own type, so that one cannot be taken for another.

use index_vec::define_index_type;

use crate::signal::state::{Archive, State};

define_index_type! {
    /// The index of a port, and of the line on it.
    pub struct PortId = usize; DEFAULT = PortId::new(0);
}
define_index_type! {
    /// The index of an instrument in `Plan::devices`.
    pub struct DeviceId = usize; DEFAULT = DeviceId::new(0);
}
define_index_type! {
    /// The index of an input in `Plan::inputs`.
    pub struct InputId = usize; DEFAULT = InputId::new(0);
}
define_index_type! {
    /// The index of an output in `Plan::outputs`.
    pub struct OutputId = usize; DEFAULT = OutputId::new(0);
}
define_index_type! {
    /// The index of a loop in `Plan::loops`.
    pub struct LoopId = usize; DEFAULT = LoopId::new(0);
}
define_index_type! {
    /// The index of a guard in `Plan::guards`.
    pub struct GuardId = usize;
}

impl State for LoopId {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut place = self.index();
        place.exchange(archive);
        *self = Self::new(place);
    }
}
