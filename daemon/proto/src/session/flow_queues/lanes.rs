//! Which flow has which lane.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use super::lane::Lane;
use crate::session::wire::LANES;

/// Lanes looked at for reuse when a new flow comes: a bound on that packet's cost.
const SEARCH: usize = 8;

/// Below this many lanes none is reused, so that a flow that pauses keeps its history.
const KEPT: usize = 32;

/// At most [`LANES`] lanes. Flows beyond that share one, chosen by their hash.
#[derive(Default)]
pub(crate) struct Lanes {
    lanes: Vec<Lane>,
    by_flow: BTreeMap<u64, u16>,
    hand: usize,
    /// While a flow may have packets under way in a shared lane, new flows must keep sharing, or
    /// it could overtake itself in a lane of its own. A bit for each lane that is shared.
    shared: [u64; LANES / 64],
}

impl Lanes {
    pub(crate) fn of(&mut self, flow: u64, floors: [u64; 2]) -> u16 {
        if let Some(id) = self.by_flow.get(&flow) {
            return *id;
        }
        let fallback = (flow % LANES as u64) as usize;
        let word = fallback / 64;
        let bit = 1 << (fallback % 64);
        if self.shared[word] & bit != 0 && !is_free(&self.lanes[fallback], floors) {
            return fallback as u16;
        }
        self.shared[word] &= !bit;
        let id = match self.find_free(floors) {
            Some(id) => {
                self.by_flow.remove(&self.lanes[id].flow);
                self.lanes[id] = Lane::new(flow);
                id
            }
            None if self.lanes.len() < LANES => {
                self.lanes.push(Lane::new(flow));
                self.lanes.len() - 1
            }
            None => {
                self.shared[word] |= bit;
                return fallback as u16;
            }
        };
        self.by_flow.insert(flow, id as u16);
        id as u16
    }

    fn find_free(&mut self, floors: [u64; 2]) -> Option<usize> {
        if self.lanes.len() < KEPT {
            return None;
        }
        (0..SEARCH).find_map(|_| {
            self.hand = (self.hand + 1) % self.lanes.len();
            is_free(&self.lanes[self.hand], floors).then_some(self.hand)
        })
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (u16, &Lane)> {
        (0..).zip(&self.lanes)
    }

    pub(crate) fn all_free(&self, floors: [u64; 2]) -> bool {
        self.lanes.iter().all(|lane| is_free(lane, floors))
    }

    pub(crate) fn memory(&self) -> usize {
        self.lanes.capacity() * size_of::<Lane>()
    }
}

fn is_free(lane: &Lane, floors: [u64; 2]) -> bool {
    !lane.listed && lane.is_delivered(floors)
}

impl Index<u16> for Lanes {
    type Output = Lane;

    fn index(&self, id: u16) -> &Lane {
        &self.lanes[usize::from(id)]
    }
}

impl IndexMut<u16> for Lanes {
    fn index_mut(&mut self, id: u16) -> &mut Lane {
        &mut self.lanes[usize::from(id)]
    }
}
