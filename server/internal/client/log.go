package client

import (
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
)

// LogCreation shows watchers an item from Create as memcached does, which passes
// it through a whole store, with a second lookup that finds old or nil.
func (c *Client) LogCreation(op event.Op, old, it *item.Item) {
	e := event.Event{Kind: event.Lookup, Source: c.Task, Conn: c.Descriptor, Key: it.Key(), Status: event.NotFound}
	if old != nil {
		e.Status = event.Found
		c.describe(&e, old)
	}
	c.Logger.Log(&e)
	e.Kind, e.Op, e.Status, e.TTLSeconds = event.Store, op, event.Stored, c.Cache.TTLSeconds(it.Expiry)
	c.describe(&e, it)
	c.Logger.Log(&e)
}
