-- Dissects what stock Wireshark leaves as raw bytes in a dot16 capture: the 802.16m and 802.16j control
-- signals, and the bodies of the MOB_, DREG and ARQ messages.
--
--     wireshark -X lua_script:wireshark/dot16.lua mac.pcapng

local SIGNAL_ETHERTYPE = 0x88b5
local dot16 = Proto("dot16", "dot16 control signals and mobility messages")

-- Fields ------------------------------------------------------------------------------------------------------

local fields = {}

local function from_zero(list)
    local names = {}
    for index, name in ipairs(list) do names[index - 1] = name end
    return names
end

-- Declares fields as { name, label, value names or a ProtoField constructor }. The default is a plain number.
local function declare(group, list)
    for _, entry in ipairs(list) do
        local name, label, kind = group .. "." .. entry[1], entry[2], entry[3]
        if type(kind) == "function" then
            fields[name] = kind("dot16." .. name, label)
        else
            fields[name] = ProtoField.uint32("dot16." .. name, label, base.DEC, kind)
        end
    end
end

local ADJUST = from_zero { "Far below", "Below", "Above", "Far above" }

declare("signal", {
    { "kind", "Signal", from_zero { "PBCH", "SBCH", "Assignment IE", "PMAP", "CQICH" } },
    { "frame", "Frame number" },
    { "address", "CRC mask or basic CID" },
})
declare("pbch", {
    { "cell_id", "Cell ID" },
    { "long_range", "Long range" },
    { "relay_zone", "Relay zone", from_zero { "None", "2 bins by 3 symbols", "1 bin by 6 symbols" } },
    { "ack_ies", "ACK IEs", from_zero { "4", "8", "12", "16" } },
    { "pc_ies", "Power control IEs", from_zero { "0", "4", "8", "16" } },
    { "max_lrus", "Largest USCCH", from_zero { "6 LRUs", "10 LRUs", "14 LRUs", "22 LRUs" } },
    { "rate", "Assignment code rate", from_zero { "1/2", "1/4" } },
    { "change_count", "Change count" },
    { "superframe", "Superframe number modulo 4" },
})
declare("sbch", {
    { "ratio", "DL:UL ratio", from_zero { "4:4", "5:3", "6:2" } },
    { "antennas", "Antennas", from_zero { "2", "4", "8" } },
    { "subbands", "Subband allocation count" },
    { "partitioning", "Frequency partitions", from_zero { "Reuse 1", "Reuse 3", "Fractional reuse", "Soft fractional reuse" } },
    { "period", "USCCH period", from_zero { "1 subframe", "2 subframes" } },
    { "ack_repetition", "ACK repetition", from_zero { "3", "6" } },
    { "pc_repetition", "Power control repetition", from_zero { "2", "4" } },
    { "amc_zone", "AMC zone", from_zero { "None", "Regular", "Band" } },
    { "mimo", "MIMO", from_zero {
        "Diversity", "Open loop", "Beamforming, midamble", "Closed loop, midamble", "Multi-user, midamble",
        "Beamforming", "Closed loop", "Multi-user",
    } },
    { "superframe", "First superframe of this SBCH" },
})

local UL_IE, BAND_IE, EMPTY_ASSIGNMENT = 1, 4, 0x7ff
local IE_TYPES = {
    [0] = "DL", [UL_IE] = "UL", [2] = "DL GRA", [3] = "UL GRA", [BAND_IE] = "DL band AMC",
    [12] = "DL multiplexed", [13] = "DL one beam", [14] = "DL two beams",
}
for stream = 0, 3 do IE_TYPES[8 + stream] = "DL multi-user stream " .. stream end
-- The type of a subband IE gives the upper two bits of its mode.
local SUBBAND_MODES, POLL = { [5] = 0, [6] = 8, [7] = 16, [15] = 24 }, 23
for kind in pairs(SUBBAND_MODES) do IE_TYPES[kind] = "DL subbands" end

declare("ie", {
    { "type", "Type", IE_TYPES },
    { "mcs", "MCS, or row of the retransmission table" },
    { "next_subframe", "In the next subframe" },
    { "resource", "Channel tree node" },
    { "bands", "Bitmap of bands" },
    { "mode", "PMI, pilot stream or mode" },
    { "long_term", "Report on the long term" },
    { "place", "First feedback channel" },
    { "long_tti", "Long TTI" },
    { "persistent", "Persistent" },
    { "relevance", "For the second subframe" },
    { "acid", "HARQ channel (ACID)" },
    { "ai_sn", "AI_SN" },
    { "attempt", "Earlier transmissions (SPID field)" },
    { "ack_channel", "ACK channel" },
})
declare("pmap", {
    { "control", "Partition and burst control" },
    { "ul_ack", "Uplink ACK" },
    { "dl_retransmission", "Downlink retransmission" },
    { "diuc", "DIUC" },
    { "uiuc_offset", "UIUC offset" },
    { "range", "Timing", ADJUST },
    { "frequency", "Frequency", ADJUST },
    { "power", "Power control bits" },
})
declare("cqich", {
    { "word", "Word" },
    { "ack", "Downlink ACK" },
    { "power", "Downlink power", from_zero { "Up a lot", "Up a little", "Down a little", "Down a lot" } },
    { "headroom", "Headroom report" },
})
declare("mob", {
    { "bs_id", "BS ID", ProtoField.ether },
    { "index", "Index in MOB_NBR-ADV" },
    { "preamble_index", "Preamble index (cell ID)" },
    { "change_count", "Configuration change count" },
    { "count", "Entries" },
    { "operator", "Operator ID" },
    { "station_id", "Low 24 bits of the BS ID" },
    { "metrics", "Report metric" },
    { "cinr", "CINR (dB)", ProtoField.float },
    { "rssi", "RSSI (dBm)", ProtoField.float },
    { "duration", "Scan duration (frames)" },
    { "interleave", "Interleaving interval (frames)" },
    { "iterations", "Scan iterations" },
    { "scan_type", "Scanning type", from_zero { "Without association" } },
    { "report_mode", "Report mode", from_zero { "None", "Periodic", "Event-triggered" } },
    { "report_period", "Report period (frames)" },
    { "start_frame", "Start frame" },
    { "mode", "Mode", { [0] = "Hard handover", [7] = "Not recommended" } },
    { "mandatory", "Mandatory" },
    { "retain", "Resources retained" },
    { "service_level", "Service level", from_zero { "None", "Some", "Full", "No prediction" } },
    { "optimisation", "HO process optimisation" },
    { "ho_id", "HO ID" },
    { "action_time", "Action time (frames)" },
    { "indication", "Indication", from_zero { "Release", "Cancel", "Reject" } },
    { "paging_group", "Paging group" },
    { "hash", "MAC address hash" },
    { "page_action", "Action", from_zero { "None", "Update location", "Enter the network" } },
})
declare("dreg", {
    { "code", "Request", from_zero { "Leave", "Enter idle mode", "Answer" } },
    { "action", "Action", { [0] = "Leave", [3] = "Resume", [4] = "Left", [5] = "Idle", [6] = "Retry later" } },
    { "cycle", "Paging cycle (frames)" },
    { "offset", "Paging offset (frames)" },
    { "controller", "Paging controller", ProtoField.ether },
})
declare("arq", {
    { "cid", "CID" },
    { "type", "ACK type", from_zero { "Selective", "Cumulative", "Cumulative with selective" } },
    { "bsn", "Block sequence number" },
    { "map", "Selective ACK map" },
    { "role", "Reset from", from_zero { "Initiator", "Responder" } },
})
declare("tlv", {
    { "frequency", "Frequency (kHz)" },
    { "ranging_code", "Dedicated ranging code" },
    { "profile", "802.16m profile", ProtoField.bytes },
    { "other", "Other TLV", ProtoField.bytes },
})

dot16.fields = fields
local truncated = ProtoExpert.new("dot16.truncated", "The message ends before its last field",
    expert.group.MALFORMED, expert.severity.ERROR)
dot16.experts = { truncated }

-- Reading bit fields ------------------------------------------------------------------------------------------

local TRUNCATED = {}
local Reader = {}
Reader.__index = Reader

local function reader(range, tree) return setmetatable({ range = range, tree = tree, at = 0 }, Reader) end

-- The next `width` bits, at most 32, and the bytes that they lie in.
function Reader:take(width)
    if self.at + width > 8 * self.range:len() then error(TRUNCATED) end
    local first = math.floor(self.at / 8)
    local bytes = self.range:range(first, math.ceil((self.at + width) / 8) - first)
    local value = 0
    for bit = self.at % 8, self.at % 8 + width - 1 do
        value = 2 * value + bytes:range(math.floor(bit / 8), 1):bitfield(bit % 8, 1)
    end
    self.at = self.at + width
    return value, bytes
end

function Reader:flag() return self:take(1) == 1 end

-- Reads a field into the tree, showing `convert(value)` if that is given.
function Reader:show(name, width, convert)
    local value, bytes = self:take(width)
    self.tree:add(fields[name], bytes, convert and convert(value) or value)
    return value
end

-- Reads a run of a group's fields, written as "name:width ...". Reserved bits are not shown.
function Reader:layout(group, layout)
    for name, width in layout:gmatch("([%w_]+):(%d+)") do
        width = tonumber(width)
        if name == "reserved" then self:take(width) else self:show(group .. "." .. name, width) end
    end
end

function Reader:address(name)
    local first, octets = math.floor(self.at / 8), {}
    for index = 1, 6 do octets[index] = string.format("%02x", (self:take(8))) end
    local text = table.concat(octets, ":")
    self.tree:add(fields[name], self.range:range(first, math.ceil(self.at / 8) - first), Address.ether(text))
    return text
end

-- Skips to a byte boundary and gives a reader of the next `length` bytes.
function Reader:part(length, label)
    local first = math.ceil(self.at / 8)
    if length < 1 or first + length > self.range:len() then error(TRUNCATED) end
    self.at = 8 * (first + length)
    local bytes = self.range:range(first, length)
    return reader(bytes, label and self.tree:add(bytes, label) or self.tree)
end

-- Reads the rest as TLVs. `known` maps a type to a function of its value's reader.
function Reader:tlvs(known)
    self.at = 8 * math.ceil(self.at / 8)
    while self.at < 8 * self.range:len() do
        local kind, length = self:take(8), self:take(8)
        if length > 0x80 then length = self:take(8 * (length - 0x80)) end
        if length > 0 then
            local value = self:part(length)
            if known and known[kind] then
                known[kind](value)
            elseif kind == 240 then
                self.tree:add(fields["tlv.profile"], value.range)
            else
                self.tree:add(fields["tlv.other"], value.range):append_text(" (type " .. kind .. ")")
            end
        end
    end
end

local function has_bit(value, bit) return math.floor(value / 2 ^ bit) % 2 == 1 end

-- Runs `body` on a reader of `tvb`, and returns its summary.
local function dissect(tvb, tree, title, body)
    local subtree = tree:add(dot16, tvb:range(), title)
    local ok, result = pcall(body, reader(tvb:range(), subtree))
    if ok then return result end
    if result ~= TRUNCATED then error(result) end
    subtree:add_proto_expert_info(truncated)
end

-- Control signals ---------------------------------------------------------------------------------------------

local function pbch(r)
    local cell = r:show("pbch.cell_id", 6)
    r:layout("pbch", "long_range:1 relay_zone:11 ack_ies:2 pc_ies:2 max_lrus:2 rate:1 change_count:5 superframe:2")
    return "PBCH of cell " .. cell
end

local function sbch(r)
    r:layout("sbch", "ratio:3 antennas:2 subbands:5 partitioning:12")
    r:layout("sbch", "period:1 ack_repetition:1 pc_repetition:1 amc_zone:2 mimo:3")
    return "SBCH from superframe " .. r:show("sbch.superframe", 12)
end

-- IEEE C802.16m-09/0208, Tables 4 and 5.
local function assignment(r, address)
    local kind = r:show("ie.type", 4)
    if kind == 2 or kind == 3 then return string.format("%s IE for group %d", IE_TYPES[kind], (r:take(4))) end
    local mcs = r:show("ie.mcs", 4)
    local resource
    if SUBBAND_MODES[kind] then
        r:show("ie.bands", 12)
        if SUBBAND_MODES[kind] + r:show("ie.mode", 3) == POLL then
            r:layout("ie", "long_term:1 place:8")
            return "Feedback poll IE for " .. address
        end
    elseif kind == BAND_IE then
        r:show("ie.bands", 12)
    else
        if kind == UL_IE then r:take(1) else r:show("ie.next_subframe", 1) end
        resource = r:show("ie.resource", 11)
    end
    if not SUBBAND_MODES[kind] then r:layout("ie", "long_tti:1 persistent:1") end
    if kind == UL_IE then r:show("ie.relevance", 1) end
    local acid = r:show("ie.acid", kind == UL_IE and 2 or 3)
    if kind == UL_IE then r:show("ie.ack_channel", 4) end
    r:show("ie.ai_sn", 1)
    local attempt = r:show("ie.attempt", SUBBAND_MODES[kind] and 1 or 2)
    if kind ~= UL_IE then r:show("ie.ack_channel", 4) end
    local what = attempt == 0 and "MCS " .. mcs or "retransmission " .. attempt
    if resource == EMPTY_ASSIGNMENT then what = "empty" end
    return string.format("%s IE for %d: ACID %d, %s", IE_TYPES[kind] or "Unknown", address, acid, what)
end

local function describe_control(high, low)
    if high < 24 then return string.format("advance partition %d of burst %d", high, low) end
    if high < 30 then return "close partition " .. 4 * (high - 24) + low end
    if high == 30 then return "close burst " .. low end
    return low == 0 and "fast power" or "nothing"
end

-- IEEE C802.16j-08/071, Tables 1 to 4. The third control is split around the DIUC.
local function pmap(r, address)
    local function control(between)
        local high, bytes = r:take(5)
        if between then between() end
        local low = r:take(2)
        r.tree:add(fields["pmap.control"], bytes, 4 * high + low):append_text(": " .. describe_control(high, low))
    end
    local diuc
    control()
    local ack = r:show("pmap.ul_ack", 1)
    control()
    r:show("pmap.dl_retransmission", 1)
    control(function() diuc = r:show("pmap.diuc", 3) end)
    r:layout("pmap", "uiuc_offset:2 range:2 frequency:2 power:8")
    return string.format("PMAP for %d: DIUC %d, uplink %s", address, diuc, ack == 1 and "ACK" or "NAK")
end

-- IEEE C802.16j-08/071, Figures 2 to 6: a byte for each partition's 5-bit word.
local function cqich(r, address)
    local words = r.range:len()
    local report, weight = 0, 1
    for index = 1, words do
        local word = r:part(1)
        word.tree = r.tree:add(fields["cqich.word"], word.range)
        local width = (index == 1 and words <= 2) and 2 or 1
        word:take(5 - width)
        local bits = word:take(width)
        if index <= (words <= 4 and 3 or 4) then report, weight = report + weight * bits, weight * 2 ^ width end
        word:show("cqich.ack", 1)
        word:show("cqich.power", 2)
    end
    r.tree:add(fields["cqich.headroom"], r.range, report)
    return string.format("CQICH from %d on %d partitions", address, words)
end

local SIGNALS = from_zero { pbch, sbch, assignment, pmap, cqich }

function dot16.dissector(tvb, pinfo, tree)
    pinfo.cols.protocol = "dot16"
    pinfo.cols.info = dissect(tvb, tree, "Control signal", function(r)
        local body = SIGNALS[r:show("signal.kind", 8)]
        r:show("signal.frame", 24)
        local address = r:show("signal.address", 16)
        return body and body(r:part(tvb:len() - 6), address)
    end) or "Unreadable signal"
end

DissectorTable.get("ethertype"):add(SIGNAL_ETHERTYPE, dot16)

-- Management messages -----------------------------------------------------------------------------------------

local function quality(r, metrics)
    if has_bit(metrics, 0) then
        r:show("mob.cinr", 8, function(code) return (code < 128 and code or code - 256) / 2 end)
    end
    if has_bit(metrics, 1) then r:show("mob.rssi", 8, function(code) return code / 4 - 103.75 end) end
    if has_bit(metrics, 2) then r:take(8) end
end

-- The cells named by their index in MOB_NBR-ADV, and then those named in full.
local function stations(r, details)
    local indexed = r:show("mob.count", 8)
    if indexed > 0 then r:show("mob.change_count", 8) end
    for _ = 1, indexed do
        r:show("mob.index", 8)
        details()
    end
    for _ = 1, r:show("mob.count", 8) do
        r:address("mob.bs_id")
        details()
    end
end

local function scanned(r)
    stations(r, function() r:show("mob.scan_type", 3) end)
end

local function nbr_adv(r)
    local skipped = r:take(8)
    if not has_bit(skipped, 0) then r:show("mob.operator", 24) end
    r:layout("mob", "change_count:8 reserved:8")
    local dcd_settings = { [12] = function(value) value:show("tlv.frequency", 32) end }
    for index = 1, r:show("mob.count", 8) do
        local entry = r:part(r:take(8) - 1, "Neighbour " .. index - 1)
        local phy = entry:take(8)
        if has_bit(phy, 6) then entry:take(8) end
        if has_bit(phy, 4) then entry:take(8) end
        if not has_bit(skipped, 1) then entry:show("mob.station_id", 24) end
        entry:show("mob.preamble_index", 8)
        if not has_bit(skipped, 2) then entry:show("mob.optimisation", 8) end
        if not has_bit(skipped, 3) then entry:take(8) end
        entry:take(8)
        entry:tlvs { [1] = function(value) value:tlvs(dcd_settings) end }
    end
end

local function scn_req(r)
    r:layout("mob", "duration:8 interleave:8 iterations:8")
    scanned(r)
end

local function scn_rsp(r)
    local duration = r:show("mob.duration", 8)
    r:layout("mob", "report_mode:2 reserved:6 report_period:8 metrics:8")
    if duration == 0 then return end
    r:layout("mob", "start_frame:4 reserved:1 interleave:8 iterations:8 reserved:3")
    scanned(r)
end

local function scn_rep(r)
    r:take(2)
    local current = r:take(3)
    r:take(3)
    local metrics = r:show("mob.metrics", 8)
    for _ = 1, current do
        r:take(8)
        quality(r, metrics)
    end
    stations(r, function() quality(r, metrics) end)
end

local function msho_req(r)
    local metrics = r:show("mob.metrics", 8)
    stations(r, function()
        r:show("mob.preamble_index", 8)
        quality(r, metrics)
        r:show("mob.service_level", 3)
        if r:flag() then r:take(4) end
    end)
    local current = r:take(3)
    r:take(1)
    for _ = 1, current do
        r:take(4)
        quality(r, metrics)
    end
end

-- MOB_BSHO-REQ and MOB_BSHO-RSP hold the same fields, in slightly different places.
local function handover_order(r, is_request)
    if is_request then r:take(1) end
    if r:show("mob.mode", 3) ~= 0 then return end
    if not is_request then r:take(5) end
    r:show("mob.mandatory", 1)
    local targets = r:show("mob.count", 8)
    r:show("mob.retain", 1)
    if not is_request then r:take(7) end
    for _ = 1, targets do
        r:address("mob.bs_id")
        r:show(is_request and "mob.service_level" or "mob.preamble_index", 8)
        r:show(is_request and "mob.preamble_index" or "mob.service_level", 8)
        r:layout("mob", "optimisation:8 reserved:1")
        local has_id = r:flag()
        local has_policy = is_request and r:flag()
        if has_id then r:show("mob.ho_id", 8) end
        if not is_request then has_policy = r:take(5) >= 16 end
        if has_policy then r:take(8) end
    end
    r:show("mob.action_time", 8)
    r:tlvs { [241] = function(value) value:show("tlv.ranging_code", 8) end }
end

local function ho_ind(r)
    r:layout("mob", "reserved:6 mode:2")
    local indication = r:show("mob.indication", 2)
    r:take(6)
    if indication == 0 then r:address("mob.bs_id") end
    r:show("mob.preamble_index", 8)
end

local function pag_adv(r)
    for _ = 1, r:show("mob.count", 8) do r:show("mob.paging_group", 16) end
    for _ = 1, r:show("mob.count", 8) do
        r:layout("mob", "hash:24 page_action:2 reserved:6")
    end
end

local function dreg_cmd(r)
    local function paging(value)
        value:show("dreg.cycle", 16)
        value:show("dreg.offset", 8)
        value:show("mob.paging_group", 16)
    end
    r:show("dreg.action", 8)
    r:tlvs { [1] = paging, [3] = function(value) value:address("dreg.controller") end }
end

local function arq_feedback(r)
    repeat
        r:show("arq.cid", 16)
        local last, kind = r:flag(), r:show("arq.type", 2)
        r:show("arq.bsn", 11)
        local maps = r:take(2) + 1
        for _ = 1, kind == 1 and 0 or maps do r:show("arq.map", 16) end
    until last
end

local MESSAGES = {
    [29] = { "DREG-CMD", dreg_cmd },
    [33] = { "ARQ-Feedback", arq_feedback },
    [34] = { "ARQ-Discard", function(r) r:layout("arq", "cid:16 reserved:5 bsn:11") end },
    [35] = { "ARQ-Reset", function(r) r:layout("arq", "cid:16 role:2") end },
    [49] = { "DREG-REQ", function(r) r:show("dreg.code", 8) end },
    [53] = { "MOB_NBR-ADV", nbr_adv },
    [54] = { "MOB_SCN-REQ", scn_req },
    [55] = { "MOB_SCN-RSP", scn_rsp },
    [56] = { "MOB_BSHO-REQ", function(r) handover_order(r, true) end },
    [57] = { "MOB_MSHO-REQ", msho_req },
    [58] = { "MOB_BSHO-RSP", function(r) handover_order(r, false) end },
    [59] = { "MOB_HO-IND", ho_ind },
    [60] = { "MOB_SCN-REP", scn_rep },
    [61] = { "MOB_PAG-ADV", pag_adv },
}

-- Wireshark passes a body without its type, so each type needs a dissector of its own.
for code, message in pairs(MESSAGES) do
    local title, body = message[1], message[2]
    local proto = Proto("dot16_" .. title:lower():gsub("-", "_"), "dot16 " .. title)
    function proto.dissector(tvb, _, tree)
        dissect(tvb, tree, title, function(r)
            body(r)
            r:tlvs()
        end)
        return tvb:len()
    end
    DissectorTable.get("wmx.mgmtmsg"):add(code, proto)
end
