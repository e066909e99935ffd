package text

import (
	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/client"
)

// flashSettings are the whole numbers that the extstore command can change.
var flashSettings = map[string]func(*cache.FlashTuning, uint32){
	"item_size":     func(t *cache.FlashTuning, n uint32) { t.ItemBytes = n },
	"item_age":      func(t *cache.FlashTuning, n uint32) { t.ItemAgeSeconds = n },
	"low_ttl":       func(t *cache.FlashTuning, n uint32) { t.LowTTLSeconds = n },
	"recache_rate":  func(t *cache.FlashTuning, n uint32) { t.RecacheRate = n },
	"compact_under": func(t *cache.FlashTuning, n uint32) { t.CompactUnderPages = n },
	"drop_under":    func(t *cache.FlashTuning, n uint32) { t.DropUnderPages = n },
	"max_sleep":     func(t *cache.FlashTuning, n uint32) { t.MaxSleepMicros = n },
	"drop_unread":   func(t *cache.FlashTuning, n uint32) { t.DropUnread = n != 0 },
}

// extstore is accepted without flash too, as in memcached.
func extstore(c *client.Client, w words) {
	c.Quiet = w.endsInNoreply()
	n, isNumber := parseUint32(c, w.at(2))
	switch set := flashSettings[string(w.at(1))]; {
	case set != nil && isNumber:
		tune(c, func(t *cache.Tuning) { set(&t.Flash, n) })
		return
	case w.is(1, "max_frag"):
		if share, ok := parseFloat(w, 2); ok {
			tune(c, func(t *cache.Tuning) { t.Flash.MaxFragmentation = share })
			return
		}
	case w.is(1, "free_memchunks"): // long without effect
		if _, ok := parseUint32(c, w.at(3)); ok && isNumber && n <= cache.MaxClasses {
			c.Reply("OK")
			return
		}
	}
	c.Reply("ERROR")
}
