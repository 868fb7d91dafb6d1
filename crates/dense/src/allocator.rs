//! The allocator: mimalloc for small blocks, and the system's for large ones.
//!
//! mimalloc is faster for lists and messages, and puts them on huge pages. But for larger blocks it
//! reserves megabytes for each thread and size class, and it copies a large vector to grow it. The
//! system allocator remaps such a vector instead, and gets huge pages through `madvise`.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

const MAX_SMALL_BYTES: usize = 8 << 10;
/// The smallest block that gets huge pages: two of them, so that one lies wholly inside it.
const MIN_HUGE_BYTES: usize = 4 << 20;

/// The process's allocator. Call [`Allocator::configure`] first thing in `main`.
pub struct Allocator;

impl Allocator {
    /// Makes glibc use `mmap` for every block that gets huge pages, so that freeing it returns the
    /// memory. By default, each thread's heap would keep the buffers of its largest repair.
    pub fn configure() {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: these settings change where later blocks lie, and nothing about those that exist.
        unsafe {
            libc::mallopt(libc::M_MMAP_THRESHOLD, MIN_HUGE_BYTES as libc::c_int);
            libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * MIN_HUGE_BYTES as libc::c_int);
        }
    }

    /// Makes glibc return the free pages inside its heaps, which a burst of work leaves behind.
    pub fn return_free_memory() {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: it touches only memory that is free, under the allocator's own locks.
        unsafe {
            libc::malloc_trim(0);
        }
    }
}

fn is_small(size: usize) -> bool {
    size <= MAX_SMALL_BYTES
}

/// Requests huge pages for `block` if it is large enough. Returns `block`.
fn advise_huge_pages(block: *mut u8, size: usize) -> *mut u8 {
    #[cfg(target_os = "linux")]
    if size >= MIN_HUGE_BYTES && !block.is_null() {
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
                advise_huge_pages(System.alloc(layout), layout.size())
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe {
            if is_small(layout.size()) {
                MiMalloc.alloc_zeroed(layout)
            } else {
                advise_huge_pages(System.alloc_zeroed(layout), layout.size())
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
                (false, false) => advise_huge_pages(System.realloc(block, layout, size), size),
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
