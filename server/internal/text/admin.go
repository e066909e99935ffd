package text

import (
	"github.com/slablab/slablab/server/internal/client"
)

// adminCommand returns the commands that work on the server as a whole.
func adminCommand(name []byte) command {
	switch string(name) {
	case "stats":
		return command{1, anyNumber, showStats}
	case "flush_all":
		return command{1, 3, flushAll}
	case "version":
		return command{1, anyNumber, func(c *client.Client, _ words) { c.Reply("VERSION " + c.Stats.Version()) }}
	case "quit":
		return command{1, anyNumber, func(c *client.Client, _ words) { c.CloseReason = client.ClosedNormally }}
	case "verbosity":
		return command{2, 3, verbosity}
	case "shutdown":
		return command{1, anyNumber, shutdown}
	case "refresh_certs":
		return command{1, anyNumber, refreshCerts}
	case "cache_memlimit":
		return command{2, 3, memoryLimit}
	case "slabs":
		return command{1, anyNumber, slabs}
	case "lru":
		return command{2, anyNumber, lru}
	case "lru_crawler":
		return command{1, anyNumber, lruCrawler}
	case "extstore":
		return command{2, anyNumber, extstore}
	case "watch":
		return command{1, anyNumber, startWatching}
	}
	return command{}
}

func flushAll(c *client.Client, w words) {
	c.Quiet = w.endsInNoreply()
	exptime, ok := int32(0), true
	if len(w) > 2 || len(w) == 2 && !c.Quiet {
		exptime, ok = parseInt32(c, w[1])
	}
	switch {
	case !ok && c.Settings.FlushEnabled:
		c.Reply(badExpiry)
	case c.Flush(int64(exptime)):
		c.Reply("OK")
	default:
		c.Reply("CLIENT_ERROR flush_all not allowed")
	}
}

func verbosity(c *client.Client, w words) {
	const maxVerbosity = 2
	c.Quiet = w.endsInNoreply()
	level, ok := parseUint32(c, w.at(1))
	if !ok {
		c.Reply(badFormat)
		return
	}
	c.Stats.Verbosity.Store(int32(min(level, maxVerbosity)))
	c.Reply("OK")
}

func shutdown(c *client.Client, w words) {
	graceful := len(w) == 2 && w.is(1, "graceful")
	disabled := !c.Settings.ShutdownEnabled || c.Host.Shutdown == nil
	switch {
	case disabled && c.Is1645():
		c.Reply("SERVER_ERROR: shutdown not enabled")
	case disabled:
		c.Reply("ERROR: shutdown not enabled")
	case len(w) > 1 && !graceful:
		c.Reply("CLIENT_ERROR invalid shutdown mode")
	default:
		c.CloseReason = client.ClosedByShutdown
		c.Host.Shutdown(graceful)
	}
}

func refreshCerts(c *client.Client, w words) {
	c.Quiet = w.endsInNoreply()
	if c.Host.RefreshCerts == nil {
		c.Reply("ERROR TLS is not enabled")
	} else if err := c.Host.RefreshCerts(); err != nil {
		c.Out.Line("ERROR " + err.Error())
	} else {
		c.Reply("OK")
	}
}

func memoryLimit(c *client.Client, w words) {
	const minMebibytes, maxMebibytes = 8, 1_000_000_000
	c.Quiet = w.endsInNoreply()
	switch mebibytes, ok := parseUint32(c, w.at(1)); {
	case !ok:
		c.Reply("ERROR")
	case mebibytes < minMebibytes:
		c.Reply("MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m")
	case mebibytes > maxMebibytes:
		c.Reply("MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes")
	case c.Settings.MemoryFile == "" && c.Cache.SetMemoryLimit(int64(mebibytes)<<20): // the next start must find -m's pages
		c.Reply("OK")
	default:
		c.Reply("MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust")
	}
}
