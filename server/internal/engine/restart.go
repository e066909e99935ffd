package engine

import (
	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/client"
)

// Save ends the connections and writes the cache out. No task may be running, and
// afterwards the server can only be closed.
func (e *Engine) Save(nowNanos int64, write func(*cache.SavedItem, [][]byte) error) (*cache.Saved, error) {
	for _, c := range e.openConns() {
		c.close(client.ClosedByShutdown)
	}
	return e.shared.Cache.Save(nowNanos, write)
}

// Load fills a new server with a saved cache. After an error it can only be closed.
func (e *Engine) Load(saved *cache.Saved, source cache.ItemSource) error {
	return e.shared.Cache.Load(saved, source)
}

// ClockTask returns the task that must be stepped first after a Load, or the
// others would take the items that expired during it for live ones.
func (e *Engine) ClockTask() int { return len(e.workers) + firstCacheTask + int(cache.Clock) }
