//! Cutting an HDF5 dataset into boxes that are each worth one read.

use std::ops::Range;

use crate::storage::data_file::BATCH;

/// A larger chunk is split after all, and then decompressed once for each part, so that none fills the memory.
const MOST_VALUES: usize = 1 << 23;

/// Boxes of whole chunks that cover an array, numbered in the order of storage.
pub struct Tiles {
    extents: Vec<usize>,
    tile: Vec<usize>,
}

impl Tiles {
    /// A dataset without chunks gets tiles that are each one run of the file.
    pub fn new(extents: Vec<usize>, chunk: Option<Vec<usize>>) -> Self {
        let chunk = chunk.unwrap_or_else(|| vec![1; extents.len()]);
        let mut tile: Vec<usize> =
            chunk.iter().zip(&extents).map(|(&side, &extent)| side.min(extent)).collect();
        let size = |tile: &[usize]| tile.iter().product::<usize>();
        for axis in (0..tile.len()).rev() {
            tile[axis] = (tile[axis] * BATCH.div_ceil(size(&tile))).min(extents[axis]);
        }
        for axis in 0..tile.len() {
            tile[axis] = tile[axis].div_ceil(size(&tile).div_ceil(MOST_VALUES));
        }
        Self { extents, tile }
    }

    pub fn count(&self) -> usize {
        self.extents.iter().zip(&self.tile).map(|(extent, &side)| extent.div_ceil(side)).product()
    }

    /// The indices of a tile along each axis.
    pub fn ranges(&self, mut number: usize) -> Vec<Range<usize>> {
        let mut ranges = vec![0..0; self.tile.len()];
        for axis in (0..ranges.len()).rev() {
            let (extent, side) = (self.extents[axis], self.tile[axis]);
            let start = number % extent.div_ceil(side) * side;
            ranges[axis] = start..extent.min(start + side);
            number /= extent.div_ceil(side);
        }
        ranges
    }

    /// How many values of a tile at a time follow one another in the whole array too.
    pub fn run_length(&self, ranges: &[Range<usize>]) -> usize {
        let cut = ranges.iter().zip(&self.extents).rposition(|(range, &extent)| range.len() < extent);
        ranges[cut.unwrap_or(0)..].iter().map(Range::len).product()
    }

    /// The place in the whole array of the value at `offset` in a tile.
    pub fn place(&self, ranges: &[Range<usize>], mut offset: usize) -> usize {
        let (mut place, mut stride) = (0, 1);
        for (range, extent) in ranges.iter().zip(&self.extents).rev() {
            place += (range.start + offset % range.len()) * stride;
            offset /= range.len();
            stride *= extent;
        }
        place
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn a_huge_chunk_is_split_and_a_plain_array_is_read_in_runs() {
        assert_eq!(Tiles::new(vec![8192, 8192], Some(vec![8192, 8192])).tile, [1024, 8192]);
        assert_eq!(Tiles::new(vec![8192, 8192], Some(vec![8192, 16])).tile, [8192, 16]);
        assert_eq!(Tiles::new(vec![8192, 8192], None).tile, [8, 8192]);
        assert_eq!(Tiles::new(vec![3, 1 << 20], None).tile, [1, BATCH]);
    }

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn the_runs_of_all_tiles_cover_the_array_once(
            sides in prop::collection::vec((1..90usize, 1..100usize), 1..=3), is_chunked: bool
        ) {
            let (extents, chunk): (Vec<usize>, Vec<usize>) = sides.into_iter().unzip();
            let mut seen = vec![0; extents.iter().product()];
            let tiles = Tiles::new(extents, is_chunked.then_some(chunk));
            for ranges in (0..tiles.count()).map(|number| tiles.ranges(number)) {
                let length = tiles.run_length(&ranges);
                for offset in (0..ranges.iter().map(Range::len).product()).step_by(length) {
                    seen[tiles.place(&ranges, offset)..][..length].iter_mut().for_each(|count| *count += 1);
                }
            }
            prop_assert!(seen.iter().all(|&count| count == 1));
        }
    }
}
