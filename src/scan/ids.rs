//! Places in a [`Plan`](super::Plan). Each has a type of its own, so that one cannot be taken for another.

use index_vec::define_index_type;

use crate::signal::state::{Archive, State};

define_index_type! { pub struct PortId = usize; DEFAULT = PortId::new(0); }
define_index_type! { pub struct DeviceId = usize; DEFAULT = DeviceId::new(0); }
define_index_type! { pub struct InputId = usize; DEFAULT = InputId::new(0); }
define_index_type! { pub struct OutputId = usize; DEFAULT = OutputId::new(0); }
define_index_type! { pub struct LoopId = usize; DEFAULT = LoopId::new(0); }
define_index_type! { pub struct GuardId = usize; }

impl State for LoopId {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut place = self.index();
        place.exchange(archive);
        *self = Self::new(place);
    }
}
