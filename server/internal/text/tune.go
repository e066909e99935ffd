package text

import (
	"bytes"
	"errors"
	"math"
	"strconv"

	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/client"
)

func tune(c *client.Client, change func(*cache.Tuning)) {
	c.Cache.Tune(change)
	c.Reply("OK")
}

func parseFloat(w words, i int) (float64, bool) {
	if i >= len(w) {
		return 0, false
	}
	value, err := strconv.ParseFloat(string(bytes.TrimSpace(w[i])), 64)
	return value, err == nil && !math.IsNaN(value)
}

func slabs(c *client.Client, w words) {
	switch {
	case len(w) == 4 && w.is(1, "reassign"):
		reassign(c, w)
	case len(w) >= 3 && w.is(1, "automove"):
		automove(c, w)
	default:
		c.Reply("ERROR")
	}
}

func reassign(c *client.Client, w words) {
	from, fromOK := parseInt32(c, w[2])
	to, toOK := parseInt32(c, w[3])
	if c.Settings.SlabReassign && (!fromOK || !toOK) {
		c.Reply(badFormat)
		return
	}
	switch err := c.Cache.Reassign(int(from), int(to)); {
	case err == nil:
		c.Reply("OK")
	case errors.Is(err, cache.ErrMoveDisabled):
		c.Reply("CLIENT_ERROR slab reassignment disabled")
	case errors.Is(err, cache.ErrMoveRunning):
		c.Reply("BUSY currently processing reassign request")
	case errors.Is(err, cache.ErrNoSparePage):
		c.Reply("NOSPARE source class has no spare pages")
	case errors.Is(err, cache.ErrSameClass):
		c.Reply("SAME src and dst class are identical")
	default:
		c.Reply("BADCLASS invalid src or dst class id")
	}
}

func automove(c *client.Client, w words) {
	c.Quiet = w.endsInNoreply()
	switch {
	case w.is(2, "ratio"):
		if ratio, ok := parseFloat(w, 3); ok {
			tune(c, func(t *cache.Tuning) { t.AutomoveRatio = ratio })
			return
		}
	case w.is(2, "freeratio") && c.Is1645():
		if ratio, ok := parseFloat(w, 3); ok {
			tune(c, func(t *cache.Tuning) { t.Flash.FreeRatio = ratio })
			return
		}
	case w.is(2, "window") && c.Is1645():
		automoveWindow(c, w)
		return
	default:
		if mode, ok := parseUint32(c, w[2]); !ok {
			c.Reply(badFormat)
			return
		} else if mode <= 2 {
			tune(c, func(t *cache.Tuning) { t.Automove = int(mode) })
			return
		}
	}
	c.Reply("ERROR")
}

func automoveWindow(c *client.Client, w words) {
	const minWindow, maxWindow = 3, 1800
	switch window, ok := parseUint32(c, w.at(3)); {
	case !ok:
		c.Reply(badFormat)
	case window < minWindow || window > maxWindow:
		c.Reply("CLIENT_ERROR automove window too low or too high")
	default:
		tune(c, func(t *cache.Tuning) { t.AutomoveWindow = int(window) })
	}
}

func lru(c *client.Client, w words) {
	c.Quiet = w.endsInNoreply()
	switch {
	case w.is(1, "tune") && len(w) >= 6:
		tuneLimits(c, w)
		return
	case !c.Settings.Maintainer || len(w) < 3:
	case w.is(1, "mode") && (w.is(2, "flat") || w.is(2, "segmented")):
		tune(c, func(t *cache.Tuning) { t.Segmented = w.is(2, "segmented") })
		return
	case w.is(1, "temp_ttl"):
		if seconds, ok := parseInt32(c, w[2]); ok {
			tune(c, func(t *cache.Tuning) {
				if t.TempLRU = seconds >= 0; t.TempLRU {
					t.TempTTLSeconds = int(seconds)
				}
			})
			return
		}
	}
	c.Reply("ERROR")
}

func tuneLimits(c *client.Client, w words) {
	const maxPercent = 80
	hot, hotOK := parseUint32(c, w[2])
	warm, warmOK := parseUint32(c, w[3])
	hotAge, hotAgeOK := parseFloat(w, 4)
	warmAge, warmAgeOK := parseFloat(w, 5)
	switch {
	case !hotOK || !warmOK || !hotAgeOK || !warmAgeOK:
		c.Reply("ERROR")
	case uint64(hot)+uint64(warm) > maxPercent:
		c.Reply("ERROR hot and warm pcts must not exceed 80")
	case hotAge <= 0 || warmAge <= 0:
		c.Reply("ERROR hot/warm age factors must be greater than 0")
	default:
		tune(c, func(t *cache.Tuning) {
			t.HotPercent, t.WarmPercent, t.HotAgeFactor, t.WarmAgeFactor = int(hot), int(warm), hotAge, warmAge
		})
	}
}
