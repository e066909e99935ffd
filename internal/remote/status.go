package remote

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"
)

const (
	maxClasses = 63
	// firstUptime is the uptime that memcached reports as it starts.
	firstUptime = 2 * time.Second
	// The server's clock ticks once a second, and is watched for a little longer.
	tickPoll, tickPolls = 10 * time.Millisecond, 150
)

// Status is all that a server says about itself at one time.
type Status struct {
	Version  string `json:"version"`
	General  Stats  `json:"stats"`
	Settings Stats  `json:"settings"`
	Slabs    Stats  `json:"slabs"`
	Items    Stats  `json:"items"`
}

// Class is a slab class that owns a page.
type Class struct {
	ID, ChunkBytes          int
	Pages, Items, Evictions int64
}

// Inspect asks for the status over a connection of its own, which an idle timeout
// therefore cannot have closed.
func Inspect(ctx context.Context, address string) (*Status, error) {
	client, err := Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	return client.Status()
}

// Status asks for the status.
func (c *Client) Status() (s *Status, err error) {
	s = new(Status)
	if s.Version, err = c.Version(); err != nil {
		return nil, err
	}
	for _, group := range []struct {
		name  string
		stats *Stats
	}{{"", &s.General}, {"settings", &s.Settings}, {"slabs", &s.Slabs}, {"items", &s.Items}} {
		if *group.stats, err = c.Stats(group.name); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// StartTime returns when the server started, by this machine's clock. It waits
// for the server's uptime to change, which gives the fraction of a second too.
func StartTime(ctx context.Context, address string) (time.Time, error) {
	client, err := Dial(ctx, address)
	if err != nil {
		return time.Time{}, err
	}
	defer client.Close()
	var first int64
	for poll := 0; ; poll++ {
		stats, err := client.Stats("")
		if err != nil {
			return time.Time{}, err
		}
		uptime := stats.Int("uptime")
		if poll == 0 {
			first = uptime
		} else if uptime != first || poll == tickPolls {
			return time.Now().Add(firstUptime - time.Duration(uptime)*time.Second), nil
		}
		time.Sleep(tickPoll)
	}
}

// Classes returns the classes that own pages, in order.
func (s *Status) Classes() []Class {
	var classes []Class
	for id := 1; id <= maxClasses; id++ {
		prefix := strconv.Itoa(id) + ":"
		if pages := s.Slabs.Int(prefix + "total_pages"); pages > 0 {
			classes = append(classes, Class{
				ID: id, ChunkBytes: int(s.Slabs.Int(prefix + "chunk_size")), Pages: pages,
				Items: s.Items.Int("items:" + prefix + "number"), Evictions: s.Items.Int("items:" + prefix + "evicted"),
			})
		}
	}
	return classes
}

// CheckEmpty refuses a server whose items a test would destroy, unless forced.
func (s *Status) CheckEmpty(force bool) error {
	items, err := strconv.ParseInt(s.General["curr_items"], 10, 64)
	switch {
	case force:
	case err != nil:
		return errors.New("the server does not say how many items it holds, and this would overwrite and evict them; add --force if they can be lost")
	case items > 0:
		return fmt.Errorf("the server holds items (%d), and this would overwrite and evict them; use a freshly started server, or add --force if they can be lost", items)
	}
	return nil
}

// ItemOverhead returns the bytes of an item beyond its key, its value and any client flags.
func (s *Status) ItemOverhead() uint32 {
	const header, cas, terminators = 48, 8, 3
	if s.Settings["cas_enabled"] == "no" {
		return header + terminators
	}
	return header + cas + terminators
}
