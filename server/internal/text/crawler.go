package text

import (
	"bytes"
	"encoding/base64"
	"errors"
	"strings"

	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/client"
	"github.com/slablab/slablab/server/internal/decimal"
	"github.com/slablab/slablab/server/internal/item"
	"github.com/slablab/slablab/server/internal/wire"
)

const crawlerDisabled = "CLIENT_ERROR lru crawler disabled"

func lruCrawler(c *client.Client, w words) {
	switch {
	case len(w) == 2 && w.is(1, "enable") && c.Cache.Tuning().Crawler:
		c.Reply("ERROR failed to start lru crawler thread")
	case len(w) == 2 && (w.is(1, "enable") || w.is(1, "disable")):
		tune(c, func(t *cache.Tuning) { t.Crawler = w.is(1, "enable") })
	case len(w) != 3:
		c.Reply("ERROR")
	case w.is(1, "crawl"):
		crawl(c, w[2])
	case w.is(1, "metadump"), w.is(1, "mgdump"):
		startDump(c, string(w[1]), w[2])
	case w.is(1, "tocrawl"), w.is(1, "sleep"):
		tuneCrawler(c, w)
	default:
		c.Reply("ERROR")
	}
}

func tuneCrawler(c *client.Client, w words) {
	const maxSleepMicros = 1_000_000
	switch n, ok := parseUint32(c, w[2]); {
	case !ok:
		c.Reply(badFormat)
	case w.is(1, "tocrawl"):
		tune(c, func(t *cache.Tuning) { t.CrawlerToCrawl = int(n) })
	case n > maxSleepMicros:
		c.Reply("CLIENT_ERROR sleep must be one second or less")
	default:
		tune(c, func(t *cache.Tuning) { t.CrawlerSleepMicros = int(n) })
	}
}

// parseClasses reads "all" or a list such as "1,2,3". What is no number becomes
// class 0, which the cache refuses.
func parseClasses(c *client.Client, list []byte) []int {
	if string(list) == "all" {
		return c.Cache.AllClasses()
	}
	classes := []int{}
	for word := range bytes.FieldsFuncSeq(list, func(r rune) bool { return r == ',' }) {
		id, ok := decimal.Uint32(word)
		if !ok {
			id = 0
		}
		classes = append(classes, int(id))
	}
	return classes
}

func crawlerReply(err error) string {
	switch {
	case err == nil:
		return "OK"
	case errors.Is(err, cache.ErrCrawlerBusy):
		return "BUSY currently processing crawler request"
	case errors.Is(err, cache.ErrCrawlerDisabled):
		return crawlerDisabled
	}
	return "BADCLASS invalid class id"
}

func crawl(c *client.Client, list []byte) {
	switch {
	case !c.Cache.Tuning().Crawler:
		c.Reply(crawlerDisabled)
	case string(list) == "hash":
		c.Reply("ERROR an unknown error happened")
	default:
		c.Reply(crawlerReply(c.Cache.Crawl(parseClasses(c, list))))
	}
}

func startDump(c *client.Client, kind string, list []byte) {
	switch {
	case !c.Cache.Tuning().Crawler:
		c.Reply(crawlerDisabled)
		return
	case !c.Settings.DumpEnabled || c.Datagram:
		c.Reply("ERROR " + strings.Replace(kind, "mg", "key ", 1) + " not allowed")
		return
	case c.Out.Pipelined():
		c.Reply("ERROR cannot pipeline other commands before " + kind)
		return
	}
	var classes []int
	if string(list) != "hash" {
		classes = parseClasses(c, list)
	}
	walk, err := c.Cache.Dump(classes)
	if err != nil {
		c.Reply(crawlerReply(err))
		return
	}
	stream := &dump{Dump: walk, line: appendMetadumpLine, end: "END"}
	if kind == "mgdump" {
		stream.line, stream.end = appendMgdumpLine, "EN"
	}
	if c.Stream = stream; c.Is1645() {
		c.Reply("OK")
	}
}

// dump is the stream of metadump and mgdump.
type dump struct {
	*cache.Dump
	line func(*client.Client, *item.Item)
	end  string
}

func (d *dump) Next(c *client.Client) client.StreamState {
	const batchesPerTurn = 16
	for range batchesPerTurn {
		if !d.Dump.Next(func(it *item.Item) { d.line(c, it) }) {
			c.Out.Line(d.end)
			return client.Ended
		}
	}
	return client.Flowing
}

// IsDump has the engine close the connection if its client stops reading.
func (*dump) IsDump() {}

func appendMetadumpLine(c *client.Client, it *item.Item) {
	if c.Is1645() && c.Cache.IsLost(it) {
		return
	}
	out := c.Out
	out.Text = wire.AppendEscaped(append(out.Text, "key="...), it.Key())
	if it.Expiry == 0 {
		out.String(" exp=-1")
	} else {
		out.Number(" exp=", uint64(c.Cache.Unix(it.Expiry)))
	}
	out.Number(" la=", uint64(c.Cache.Unix(it.Time)))
	out.Number(" cas=", it.CAS())
	out.String(" fetch=")
	out.String(fetched(it))
	out.Number(" cls=", uint64(c.Cache.Class(it)))
	out.Number(" size=", uint64(it.FullSize()))
	if c.Is1645() {
		out.Number(" flags=", uint64(it.ClientFlags()))
		if it.OnFlash() {
			at := cache.FlashLocation(it)
			out.Number(" ext_page=", uint64(at.Page))
			out.Number(" ext_offset=", uint64(at.Offset))
		}
		out.String(" ")
	}
	out.String("\n")
}

// appendMgdumpLine encodes any key that could break the line, however it was stored.
func appendMgdumpLine(c *client.Client, it *item.Item) {
	c.Out.String("mg ")
	if it.Has(item.BinaryKey) || !fitsALine(it.Key()) {
		c.Out.Text = append(base64.StdEncoding.AppendEncode(c.Out.Text, it.Key()), " b"...)
	} else {
		c.Out.Bytes(it.Key())
	}
	c.Out.EndLine()
}

func fitsALine(key []byte) bool { return !bytes.ContainsAny(key, " \r\n\x00") }
