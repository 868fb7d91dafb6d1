//! The allocator: mimalloc for small blocks, and the system's for large ones.
//!
//! mimalloc is the faster for lists and messages, and puts them on huge pages. But it gives each
//! thread megabytes for every larger size that it ever asks for, and copies a large vector to grow
//! it. The system's allocator remaps such a vector instead, and here gets huge pages on request.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

const LARGEST_SMALL: usize = 8 << 10;
/// Two huge pages, so that at least one lies wholly inside.
const LEAST_HUGE: usize = 4 << 20;

/// The process's allocator. Call [`Allocator::configure`] first thing in `main`.
pub struct Allocator;

impl Allocator {
    /// Has glibc map every block that gets huge pages, and so return it when it is freed. Left alone, it
    /// keeps the buffers of the largest repair in each thread's heap.
    pub fn configure() {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: these settings change where later blocks lie, and nothing about those that exist.
        unsafe {
            libc::mallopt(libc::M_MMAP_THRESHOLD, LEAST_HUGE as libc::c_int);
            libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * LEAST_HUGE as libc::c_int);
        }
    }
}

fn is_small(size: usize) -> bool {
    size <= LARGEST_SMALL
}

/// Asks for huge pages under a block that has room for some, and returns it.
fn advised(block: *mut u8, size: usize) -> *mut u8 {
    #[cfg(target_os = "linux")]
    if size >= LEAST_HUGE && !block.is_null() {
        // The advice must cover the block's whole mapping, or that could no longer be remapped.
        let offset = block.addr() % 4096;
        // SAFETY: this advice changes no byte and no protection, and a refusal does no harm.
        unsafe {
            libc::madvise(block.wrapping_sub(offset).cast(), size + offset, libc::MADV_HUGEPAGE)
        };
    }
    block
}

// SAFETY: a block's size alone decides which allocator owns it. Callers pass that size to every call,
// and `realloc` moves a block whose new size belongs to the other allocator.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe {
            if is_small(layout.size()) {
                MiMalloc.alloc(layout)
            } else {
                advised(System.alloc(layout), layout.size())
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe {
            if is_small(layout.size()) {
                MiMalloc.alloc_zeroed(layout)
            } else {
                advised(System.alloc_zeroed(layout), layout.size())
            }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe {
            if is_small(layout.size()) {
                MiMalloc.dealloc(block, layout)
            } else {
                System.dealloc(block, layout)
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe {
            match (is_small(layout.size()), is_small(size)) {
                (true, true) => MiMalloc.realloc(block, layout, size),
                (false, false) => advised(System.realloc(block, layout, size), size),
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}
