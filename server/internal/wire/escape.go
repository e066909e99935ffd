package wire

// AppendEscaped appends a key as memcached's logs and dumps show it: letters,
// digits and -._~ stay, and any other byte becomes %XX.
func AppendEscaped(text, key []byte) []byte {
	const hex = "0123456789ABCDEF"
	for _, b := range key {
		if (b|0x20)-'a' < 26 || b-'0' < 10 || b == '-' || b == '.' || b == '_' || b == '~' {
			text = append(text, b)
		} else {
			text = append(text, '%', hex[b>>4], hex[b&15])
		}
	}
	return text
}
