function stream = c2nlos_subscribe(address, timeout_s, topic)
%C2NLOS_SUBSCRIBE Connect to the positions that a c2nlos daemon publishes.
%   STREAM = C2NLOS_SUBSCRIBE(ADDRESS, TIMEOUT_S) takes an address such as
%   'tcp://127.0.0.1:5556', the default, and how long to wait to connect or for a
%   message (10 s).
%   With TOPIC 'events' as a third argument, it gives the events in place of the positions.
%   Read with C2NLOS_RECEIVE(STREAM). CLEAR STREAM disconnects.
%
%   It speaks ZeroMQ's wire protocol (ZMTP 3.0) over tcpclient, so MATLAB needs no toolbox and
%   no Python. Octave needs its instrument-control package. Encrypted streams are not supported.

if nargin < 1, address = 'tcp://127.0.0.1:5556'; end
if nargin < 2, timeout_s = 10; end
if nargin < 3, topic = 'positions'; end
options = {'Timeout', timeout_s};
if exist('OCTAVE_VERSION', 'builtin')
    pkg('load', 'instrument-control');
else
    % By default MATLAB waits for ever to connect, and it takes no limit under 1 s.
    options = [options, {'ConnectTimeout', max(timeout_s, 1)}];
end

address = char(address);
parts = regexp(address, '^(?:tcp://)?([\w.-]+):(\d+)$', 'tokens', 'once');
if isempty(parts)
    error('c2nlos:address', '%s is not an address. Write it as tcp://127.0.0.1:5556.', address);
end
host = parts{1};
% MATLAB may resolve localhost to IPv6, where the daemon does not listen.
if strcmpi(host, 'localhost'), host = '127.0.0.1'; end
try
    stream = tcpclient(host, str2double(parts{2}), options{:});
catch
    error('c2nlos:connect', 'Nothing answers at %s. Start `c2nlos demo` or `c2nlos run`.', address);
end

write(stream, uint8([255, zeros(1, 8), 127, 3, 0, double('NULL'), zeros(1, 48)]));
greeting = read_bytes(stream, 64);
if greeting(1) ~= 255 || ~isequal(char(greeting(13:16)), 'NULL')
    error('c2nlos:connect', '%s is encrypted, or is not a c2nlos stream.', address);
end
ready = [5, double('READY'), 11, double('Socket-Type'), 0, 0, 0, 3, double('SUB')];
write(stream, uint8([4, numel(ready), ready]));
header = read_bytes(stream, 2);
if ~any(strfind(char(read_bytes(stream, double(header(2)))), 'PUB'))
    error('c2nlos:connect', '%s does not publish. Give the address of the stream.', address);
end
topic = [1, double(char(topic))];
write(stream, uint8([0, numel(topic), topic]));
end
