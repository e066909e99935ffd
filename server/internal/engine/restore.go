package engine

import "github.com/slablab/slablab/server/internal/cache"

// Restore fills the empty cache.
func (e *Engine) Restore(pages []int, residents func(yield func(*cache.Resident) bool)) int {
	return e.shared.Cache.Restore(pages, residents)
}
