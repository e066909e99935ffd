package stats

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/slablab/slablab/server/internal/settings"
)

// settings is "stats settings".
func (p *page) settings() {
	s := p.Settings
	p.value("maxbytes", p.cache.LimitBytes)
	p.value("maxconns", s.MaxConns)
	p.value("tcpport", s.Port)
	p.value("udpport", s.UDPPort)
	p.value("inter", cmp.Or(strings.Join(s.Listen, ","), "NULL"))
	p.value("verbosity", p.Verbosity.Load())
	p.value("oldest", p.Cache.FlushedUpTo())
	p.choice("evictions", s.Evict, "on", "off")
	p.value("domain_socket", cmp.Or(s.UnixSocket, "NULL"))
	p.value("umask", strconv.FormatInt(int64(s.UnixMask), 8))
	p.yesNo("shutdown_command", s.ShutdownEnabled)
	p.factor("growth_factor", s.Factor)
	p.value("chunk_size", s.MinSpaceBytes)
	p.value("num_threads", s.Threads)
	p.value("num_threads_per_udp", s.Threads)
	p.value("stat_key_prefix", string(rune(s.PrefixDelimiter)))
	p.yesNo("detail_enabled", p.Prefixes.On.Load())
	p.value("reqs_per_event", s.RequestsPerEvent)
	p.yesNo("cas_enabled", s.CAS)
	p.value("tcp_backlog", s.Backlog)
	p.choice("binding_protocol", s.Protocol == settings.ProtocolAuto, "auto-negotiate", s.Protocol.String())
	p.yesNo("auth_enabled_sasl", s.SASL)
	p.value("auth_enabled_ascii", cmp.Or(s.AuthFile, "no"))
	p.value("item_size_max", s.ItemMaxBytes)
	p.yesNo("maxconns_fast", s.MaxConnsFast)
	p.value("hashpower_init", s.HashPower)
	p.backgroundSettings()
	p.value("idle_timeout", s.IdleTimeoutSeconds)
	p.value("watcher_logbuf_size", s.WatcherLogBytes)
	p.value("worker_logbuf_size", s.WorkerLogBytes)
	p.value("read_buf_mem_limit", s.ReadBufferBytes)
	p.yesNo("track_sizes", p.Cache.TracksSizes())
	p.value("inline_ascii_response", "no")
	p.flashSettings()
	p.tlsSettings()
	p.value("num_napi_ids", s.NAPIIDs)
	p.value("memory_file", cmp.Or(s.MemoryFile, "(null)"))
	if s.Release == settings.Release1645 {
		p.value("client_flags_size", 4)
	}
	p.value("rebalancer", s.Rebalancer)
	p.value("eviction", s.Eviction)
}

func (p *page) backgroundSettings() {
	s, tuning := p.Settings, p.Cache.Tuning()
	p.yesNo("slab_reassign", s.SlabReassign)
	p.value("slab_automove", tuning.Automove)
	p.factor("slab_automove_ratio", tuning.AutomoveRatio)
	p.value("slab_automove_window", tuning.AutomoveWindow)
	p.value("slab_chunk_max", s.ChunkMaxBytes)
	p.yesNo("lru_crawler", tuning.Crawler)
	p.value("lru_crawler_sleep", tuning.CrawlerSleepMicros)
	p.value("lru_crawler_tocrawl", tuning.CrawlerToCrawl)
	p.value("tail_repair_time", 0)
	p.yesNo("flush_enabled", s.FlushEnabled)
	p.yesNo("dump_enabled", s.DumpEnabled)
	p.value("hash_algorithm", s.HashAlgorithm)
	p.yesNo("lru_maintainer_thread", s.Maintainer)
	p.yesNo("lru_segmented", tuning.Segmented)
	p.value("hot_lru_pct", tuning.HotPercent)
	p.value("warm_lru_pct", tuning.WarmPercent)
	p.factor("hot_max_factor", tuning.HotAgeFactor)
	p.factor("warm_max_factor", tuning.WarmAgeFactor)
	p.yesNo("temp_lru", tuning.TempLRU)
	p.value("temporary_ttl", tuning.TempTTLSeconds)
}

func (p *page) tlsSettings() {
	tls := p.Settings.TLS
	p.yesNo("ssl_enabled", tls.Enabled)
	p.value("ssl_chain_cert", cmp.Or(tls.ChainFile, "(null)"))
	p.value("ssl_key", cmp.Or(tls.KeyFile, "(null)"))
	p.value("ssl_verify_mode", tls.VerifyMode)
	p.value("ssl_keyformat", 1)
	p.value("ssl_ciphers", cmp.Or(tls.Ciphers, "NULL"))
	p.value("ssl_ca_cert", cmp.Or(tls.CAFile, "NULL"))
	p.value("ssl_wbuf_size", tls.WriteBytes)
	p.yesNo("ssl_session_cache", tls.SessionCache)
	p.value("ssl_kernel_tls", "no")
	p.value("ssl_min_version", fmt.Sprintf("tlsv1.%d", tls.MinVersion))
}

func (p *page) factor(name string, value float64) { p.value(name, fmt.Sprintf("%.2f", value)) }
