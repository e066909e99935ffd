package settings

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// An option is one entry of -o.
type option struct {
	name  string
	takes arity
	value
}

type arity uint8

const (
	noValue arity = iota
	oneValue
	optionalValue
)

// kibibyteChunkPatch is the release from which slab_chunk_max is in KiB.
const kibibyteChunkPatch = 24

var options = slices.Concat(generalOptions, flashOptions)

var generalOptions = []option{
	{"slab_sizes", oneValue, slabSizes},
	{"slab_chunk_max", oneValue, chunkMax},
	{"no_chunked_items", noValue, alias(func(s *Settings) { s.ChunkMaxBytes = PageBytes })},
	{"slab_reassign", noValue, alias(func(s *Settings) { s.SlabReassign = true })},
	{"no_slab_reassign", noValue, switchTo(func(s *Settings) *bool { return &s.SlabReassign }, false)},
	{"slab_automove", optionalValue, integer(func(s *Settings) *int { return &s.Automove }, 0, 2)},
	{"no_slab_automove", noValue, alias(func(s *Settings) { s.Automove = 0 })},
	{"slab_automove_ratio", oneValue, decimal(func(s *Settings) *float64 { return &s.AutomoveRatio }, 0, 1)},
	{"slab_automove_window", oneValue, integer(func(s *Settings) *int { return &s.AutomoveWindow }, 3, 100_000)},
	{"track_sizes", noValue, switchTo(func(s *Settings) *bool { return &s.TrackSizes }, true)},

	{"lru_maintainer", noValue, alias(func(s *Settings) { s.Maintainer, s.Segmented = true, true })},
	{"no_lru_maintainer", noValue, switchTo(func(s *Settings) *bool { return &s.Maintainer }, false).
		then(func(s *Settings) { s.Segmented = false })},
	{"hot_lru_pct", oneValue, integer(func(s *Settings) *int { return &s.HotPercent }, 1, 79)},
	{"warm_lru_pct", oneValue, integer(func(s *Settings) *int { return &s.WarmPercent }, 1, 79)},
	{"hot_max_factor", oneValue, decimal(func(s *Settings) *float64 { return &s.HotAgeFactor }, 0, math.MaxFloat64)},
	{"warm_max_factor", oneValue, decimal(func(s *Settings) *float64 { return &s.WarmAgeFactor }, 0, math.MaxFloat64)},
	{"temporary_ttl", oneValue, integer(func(s *Settings) *int { return &s.TempTTLSeconds }, 0, math.MaxInt32).
		then(func(s *Settings) { s.TempLRU = true }).when(func(s *Settings) bool { return s.TempLRU })},
	{"tail_repair_time", oneValue, integer(func(s *Settings) *int { return &s.TailRepairSeconds }, 10, math.MaxInt32)},
	{"lru_crawler", noValue, alias(func(s *Settings) { s.Crawler = true })},
	{"no_lru_crawler", noValue, switchTo(func(s *Settings) *bool { return &s.Crawler }, false)},
	{"lru_crawler_sleep", oneValue, integer(func(s *Settings) *int { return &s.CrawlerSleepMicros }, 0, 1_000_000)},
	{"lru_crawler_tocrawl", oneValue, integer(func(s *Settings) *int { return &s.CrawlerToCrawl }, 0, math.MaxInt32)},

	{"hashpower", oneValue, integer(func(s *Settings) *int { return &s.HashPower }, 12, 32)},
	{"no_hashexpand", noValue, switchTo(func(s *Settings) *bool { return &s.NoHashExpand }, true)},
	{"hash_algorithm", oneValue, oneOf(func(s *Settings) *string { return &s.HashAlgorithm }, "murmur3", "jenkins", "xxh3")},

	{"maxconns_fast", noValue, alias(func(s *Settings) { s.MaxConnsFast = true })},
	{"no_maxconns_fast", noValue, switchTo(func(s *Settings) *bool { return &s.MaxConnsFast }, false)},
	{"idle_timeout", oneValue, integer(func(s *Settings) *int { return &s.IdleTimeoutSeconds }, 0, math.MaxInt32)},
	{"read_buf_mem_limit", oneValue, scaled(func(s *Settings) *int { return &s.ReadBufferBytes }, 0, 2047, 1<<20)},
	{"watcher_logbuf_size", oneValue, scaled(func(s *Settings) *int { return &s.WatcherLogBytes }, 1, 1<<20, 1<<10)},
	{"worker_logbuf_size", oneValue, scaled(func(s *Settings) *int { return &s.WorkerLogBytes }, 1, 1<<20, 1<<10)},

	{"ssl_chain_cert", oneValue, text(func(s *Settings) *string { return &s.TLS.ChainFile })},
	{"ssl_key", oneValue, text(func(s *Settings) *string { return &s.TLS.KeyFile })},
	{"ssl_keyformat", oneValue, keyFormat},
	{"ssl_ca_cert", oneValue, text(func(s *Settings) *string { return &s.TLS.CAFile })},
	{"ssl_ciphers", oneValue, text(func(s *Settings) *string { return &s.TLS.Ciphers })},
	{"ssl_verify_mode", oneValue, integer(func(s *Settings) *int { return &s.TLS.VerifyMode }, 0, 3)},
	{"ssl_min_version", oneValue, integer(func(s *Settings) *int { return &s.TLS.MinVersion }, 0, 3)},
	{"ssl_wbuf_size", oneValue, scaled(func(s *Settings) *int { return &s.TLS.WriteBytes }, 1, 1<<10, 1<<10)},
	{"ssl_session_cache", noValue, switchTo(func(s *Settings) *bool { return &s.TLS.SessionCache }, true)},

	{"no_modern", noValue, alias(useOldDefaults)},

	// These do nothing in memcached's release builds either.
	{"modern", noValue, noEffect},
	{"inline_ascii_resp", noValue, noEffect},
	{"no_inline_ascii_resp", noValue, noEffect},
	{"resp_obj_mem_limit", optionalValue, noEffect},
	{"relaxed_privileges", noValue, noEffect},

	// A replay has no use for these, and a live server refuses them: see Servable.
	{"drop_privileges", noValue, switchTo(func(s *Settings) *bool { return &s.DropPrivileges }, true)},
	{"no_drop_privileges", noValue, alias(func(s *Settings) { s.DropPrivileges = false })},
	{"ssl_kernel_tls", noValue, switchTo(func(s *Settings) *bool { return &s.TLS.InKernel }, true)},
	{"sock_cookie_id", oneValue, integer(func(s *Settings) *int { return &s.SocketMark }, 0, math.MaxInt)},
}

var noEffect = alias(func(*Settings) {})

// useOldDefaults applies the defaults of memcached 1.4.
func useOldDefaults(s *Settings) {
	s.SlabReassign, s.Automove = false, 0
	s.Maintainer, s.Segmented, s.Crawler = false, false, false
	s.MaxConnsFast, s.HashAlgorithm = false, "jenkins"
	if s.ChunkMaxBytes == PageBytes/2 {
		s.ChunkMaxBytes = PageBytes
	}
}

var keyFormat = text(func(s *Settings) *string { return &s.TLS.KeyFormat }).then(func(s *Settings) {
	if s.TLS.KeyFormat == "1" || s.TLS.KeyFormat == "PEM" {
		s.TLS.KeyFormat = ""
	}
})

var slabSizes = value{
	set: func(s *Settings, argument string) error {
		s.SlabSizes = nil
		for _, word := range strings.FieldsFunc(argument, func(r rune) bool { return r == '-' }) {
			size, err := parseInteger(word, 1, PageBytes)
			if err != nil {
				return fmt.Errorf("size %q %w", word, err)
			}
			s.SlabSizes = append(s.SlabSizes, size)
		}
		if len(s.SlabSizes) == 0 {
			return errors.New("needs chunk sizes joined by dashes, such as 100-200-400")
		}
		return nil
	},
	get: func(s *Settings) []string {
		words := make([]string, len(s.SlabSizes))
		for i, size := range s.SlabSizes {
			words[i] = strconv.Itoa(size)
		}
		return []string{strings.Join(words, "-")}
	},
}

var chunkMax = value{
	set: func(s *Settings, argument string) error {
		unitBytes, unit := s.chunkMaxUnit()
		least, most := 1<<10/unitBytes, PageBytes/unitBytes
		n, err := parseInteger(argument, least, most)
		if err != nil || n&(n-1) != 0 {
			return fmt.Errorf("must be a power of two from %d to %d; memcached 1.6.%d takes it in %s", least, most, s.Patch, unit)
		}
		s.ChunkMaxBytes = n * unitBytes
		return nil
	},
	get: func(s *Settings) []string {
		unitBytes, _ := s.chunkMaxUnit()
		return []string{strconv.Itoa(s.ChunkMaxBytes / unitBytes)}
	},
}

func (s *Settings) chunkMaxUnit() (bytes int, name string) {
	if s.Patch >= kibibyteChunkPatch {
		return 1 << 10, "KiB"
	}
	return 1, "bytes"
}

// splitOptions cuts the argument of -o into its name[=value] entries.
func splitOptions(argument string) []string {
	var entries []string
	for entry := range strings.SplitSeq(argument, ",") {
		if entry = strings.TrimSpace(entry); entry != "" {
			entries = append(entries, entry)
		}
	}
	return entries
}

// setOptions applies the single entry that Parse hands it.
func setOptions(s *Settings, entry string) error {
	name, argument, hasValue := strings.Cut(entry, "=")
	i := slices.IndexFunc(options, func(o option) bool { return o.name == name })
	if i < 0 {
		return unknownOption(name)
	}
	switch o := options[i]; {
	case o.takes == noValue && hasValue:
		// memcached would read lru_crawler=0 as lru_crawler.
		return fmt.Errorf("%s takes no value", name)
	case o.takes == oneValue && !hasValue:
		return fmt.Errorf("needs a value: %s=VALUE", name)
	case o.takes == optionalValue && !hasValue:
		argument = "1"
	}
	return options[i].set(s, argument)
}

func unknownOption(name string) error {
	if strings.HasPrefix(name, "proxy_") {
		return notImplemented("the proxy")
	}
	return errors.New("is not an option of memcached's; docs/configuration.md lists them")
}

// getOptions returns the options that differ from the release's defaults.
func getOptions(s *Settings) []string {
	defaults := defaultsOf(s.Patch)
	var entries []string
	for _, o := range options {
		for _, argument := range o.changed(s, &defaults) {
			if o.takes != noValue {
				entries = append(entries, o.name+"="+argument)
			} else {
				entries = append(entries, o.name)
			}
		}
	}
	return entries
}

// changed returns v's arguments in s, or none when they are the default.
func (v value) changed(s, defaults *Settings) []string {
	if v.get == nil || slices.Equal(v.get(s), v.get(defaults)) {
		return nil
	}
	return v.get(s)
}
